package mirror

import (
	"encoding/json"
	"fmt"
	"slices"
)

const (
	protocolID = "lazily-ipc"

	featureReplies = "tarn-replies"
	featureCRDT    = "crdt-cell-plane"

	maxHelloBytes = 16 << 10
)

// A hello is the first frame in each direction.
type hello struct {
	Protocol      string   `json:"protocol_id"`
	Version       uint64   `json:"protocol_major_version"`
	Codec         string   `json:"codec"`
	MaxFrame      uint64   `json:"max_frame_size"`
	Fragmentation bool     `json:"fragmentation_supported"`
	Ordered       bool     `json:"ordered_reliable"`
	Peer          uint64   `json:"peer_id"` // a claim, so nothing rests on it
	Session       string   `json:"session_id"`
	Features      []string `json:"features"`
}

func (c config) hello(session string) hello {
	h := hello{
		Protocol: protocolID, Version: 1, Codec: "json", MaxFrame: uint64(max(c.maxFrame, 0)),
		Ordered: true, Session: session, Features: []string{featureReplies},
	}
	if c.replica != nil {
		h.Features = append(h.Features, featureCRDT)
	}
	return h
}

func (h hello) has(feature string) bool { return slices.Contains(h.Features, feature) }

// agree returns the terms that both sides can keep.
func agree(ours, theirs hello) (hello, error) {
	switch {
	case theirs.Protocol != ours.Protocol:
		return hello{}, disagree("protocol_id", ours.Protocol, theirs.Protocol)
	case theirs.Version != ours.Version:
		return hello{}, disagree("protocol_major_version", ours.Version, theirs.Version)
	case theirs.Codec != ours.Codec:
		return hello{}, disagree("codec", ours.Codec, theirs.Codec)
	case !theirs.Ordered || !ours.Ordered:
		return hello{}, disagree("ordered_reliable", ours.Ordered, theirs.Ordered)
	case theirs.MaxFrame == 0 || ours.MaxFrame == 0:
		return hello{}, disagree("max_frame_size", ours.MaxFrame, theirs.MaxFrame)
	case theirs.Session != ours.Session || ours.Session == "":
		return hello{}, disagree("session_id", ours.Session, theirs.Session)
	}
	terms := ours
	terms.MaxFrame = min(ours.MaxFrame, theirs.MaxFrame)
	terms.Fragmentation = ours.Fragmentation && theirs.Fragmentation
	terms.Features = slices.DeleteFunc(slices.Clone(ours.Features), func(f string) bool { return !theirs.has(f) })
	return terms, nil
}

func disagree[T any](field string, ours, theirs T) error {
	return fmt.Errorf("%w: %s is %.64q here and %.64q there", ErrIncompatible, field, fmt.Sprint(ours), fmt.Sprint(theirs))
}

// greet settles the terms of the link. The hellos cross, so that it does not
// matter whether the other side speaks or listens first.
func (l *link) greet(ours hello) error {
	defer l.deadline(patience, "the handshake").Stop()
	frame, err := json.Marshal(ours)
	if err != nil {
		return err
	}
	sent := make(chan error, 1)
	l.tasks.Go(func() { sent <- l.wire.write(frame) })
	answer, err := l.wire.read(maxHelloBytes)
	if err != nil {
		return err
	}
	if err := <-sent; err != nil {
		return err
	}
	var theirs hello
	if err := json.Unmarshal(answer, &theirs); err != nil {
		return fmt.Errorf("%w: the handshake: %w", ErrMalformed, err)
	}
	l.terms, err = agree(ours, theirs)
	return err
}
