// Package mirror lets other programs follow part of a graph live.
//
// A [Server] shares values under keys. Each peer gets a snapshot of those that
// its [Grant] lets it read, and then one delta for each pass that changes them.
// A [Client] applies these to the cells of another engine. Peers in other
// languages speak the same protocol: lazily-ipc, with its JSON codec, over
// WebSocket or length-prefixed frames.
package mirror
