package mirror

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestSnapshotThenOneDeltaForEachPass(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		p := join(t, s.Server, readAll)
		p.expect(openingSnapshot)

		tarntest.Set(t, s.price, 6)
		tarntest.Set(t, s.price, 6)
		tarntest.Update(t, db, func(tx *tarn.Tx) { s.price.Set(tx, 4); s.qty.Set(tx, 3) })
		tarntest.Set(t, s.qty, 4)
		p.expect("1>2 price=6 total:12", "2>3 price=4 qty=3", "3>4 qty=4 total:16")

		p.send(&ResyncRequest{FromEpoch: 2})
		p.expect("snapshot 4 price=4 qty=4 total:16 total<price total<qty")
	})
}

func TestPeersAreDemandOnlyForWhatTheyMayReadAndWhileTheyStay(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		join(t, s.Server, Grant{Read: Keys{"price"}, Write: Keys{"*"}}).expect("snapshot 1 price=5")
		s.ran.Expect(t)

		a, b := join(t, s.Server, readAll), join(t, s.Server, Grant{Read: Keys{"total"}})
		b.expect("snapshot 1 total:10")
		a.leave()
		tarntest.Set(t, s.qty, 3)
		b.expect("1>2 total:15")
		s.ran.Expect(t, "total", "total")

		b.leave()
		tarntest.Set(t, s.qty, 4)
		s.ran.Expect(t)
		join(t, s.Server, Grant{Read: Keys{"total"}}).expect("snapshot 1 total:20")
	})
}

func TestOneChangeRunsOneEffectForAnyNumberOfPeersAndNodes(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		for i := range 200 {
			Share(s.Server, fmt.Sprint("other/", i), tarn.NewCell[int](db, fmt.Sprint("other/", i)).Ref)
		}
		var peers []*puppet
		for i := range 50 {
			peers = append(peers, join(t, s.Server, Grant{Read: Keys{"other/*", fmt.Sprint("own/", i)}}))
			peers[i].expect("snapshot 1")
		}
		runs := func() (n uint64) {
			core.Of(db).Inline(func() { n = core.Of(db).Stats().Runs })
			return n
		}
		before := runs()
		tarntest.Set(t, tarn.NewCell[int](db, "other/7"), 1)
		for _, p := range peers {
			p.expect("1>2 +other/7=1")
		}
		if n := runs() - before; n != 1 {
			t.Errorf("%d runs, want 1", n)
		}
	})
}

func TestWhatAPeerMayNotReadLeavesNoTrace(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		nobody, some := join(t, s.Server, Grant{}), join(t, s.Server, Grant{Read: Keys{"qty", "total", "pri", "price/*"}})
		nobody.expect("snapshot 1")
		some.expect("snapshot 1 qty=2 total:10 total<qty")
		tarntest.Set(t, s.qty, 0)
		tarntest.Set(t, s.price, 9)
		tarntest.Set(t, s.qty, 1)
		nobody.expect()
		some.expect("1>2 qty=0 total:0", "2>3 qty=1 total:9")
	})
}

func TestLabelsHideAndRevealNodesAtAnyTime(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		guest, boss := join(t, s.Server, readAll), join(t, s.Server, Grant{Read: Keys{"*"}, Clearance: []string{"secret"}})
		guest.expect(openingSnapshot)
		boss.expect(openingSnapshot)

		tarntest.Update(t, db, func(tx *tarn.Tx) { tx.Label(s.price, "secret") })
		guest.expect("1>2 -price -total -total<price -total<qty")
		boss.expect()
		tarntest.Set(t, s.price, 7)
		guest.expect()
		boss.expect("1>2 price=7 total:14")
		join(t, s.Server, Grant{Read: Keys{"price", "qty", "total"}, Clearance: []string{"other"}}).expect("snapshot 1 qty=2")

		tarntest.Update(t, db, func(tx *tarn.Tx) { tx.Declassify(s.price, "secret") })
		guest.expect("2>3 +price=7 +total<price +total<qty +total=14")
	})
}

func TestAFailedOrPendingNodeIsInvalidatedWithoutItsError(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		slow := tarn.Compute(db, "slow", func(tx *tarn.Tx) (int, error) {
			if s.qty.Get(tx) < 0 {
				return 0, tarn.ErrPending
			}
			return 1, nil
		})
		tarntest.Set(t, tarn.NewCell[[]tarn.Ref[int]](db, "list"), []tarn.Ref[int]{slow.Ref})
		Share(s.Server, "slow", slow.Ref)
		Share(s.Server, "list", tarn.NewCell[[]int](db, "list").Ref)
		g := Grant{Read: Keys{"total", "slow", "list"}}
		p := join(t, s.Server, g)
		p.expect("snapshot 1 list=[1] slow:1 total:10")
		tarntest.Set(t, s.qty, -1)
		tarntest.Set(t, s.qty, -2)
		p.expect("1>2 list! slow! total!")
		join(t, s.Server, g).expect("snapshot 2 list=? slow:? total:?")
		tarntest.Set(t, s.qty, 2)
		p.expect("2>3 list=[1] slow:1 total:10")
	})
}

func TestEdgesFollowABranchEvenIfTheResultStays(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		byPrice := tarn.NewCell[bool](db, "by price")
		Share(s.Server, "positive", tarn.Compute(db, "positive", func(tx *tarn.Tx) (bool, error) {
			if byPrice.Get(tx) {
				return s.price.Get(tx) > 0, nil
			}
			return s.qty.Get(tx) > 0, nil
		}).Ref)
		p := join(t, s.Server, Grant{Read: Keys{"positive", "price", "qty"}})
		p.expect("snapshot 1 positive:true positive<qty price=5 qty=2")
		tarntest.Set(t, byPrice, true)
		p.expect("1>2 +positive<price -positive<qty")
	})
}

func TestARestartServesStoredResultsWithTheirEdges(t *testing.T) {
	tarntest.On(t, func(t *testing.T, store *tarntest.Store) {
		s := openShop(t, store.Open())
		join(t, s.Server, readAll).expect(openingSnapshot)
		s = defineShop(store.Open())
		p := join(t, s.Server, readAll)
		p.expect(openingSnapshot)
		s.ran.Expect(t)
		tarntest.Set(t, s.qty, 3)
		p.expect("1>2 qty=3 total:15")
	}, tarntest.Fake)
}

func TestOnlyTheFieldsOfTheSharedTypeAreSent(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s, user := NewServer(db, "users"), tarn.NewCell[map[string]string](db, "user")
		tarntest.Set(t, user, map[string]string{"Name": "Zoë <b>", "Password": "x"})
		Share(s, "card", tarn.NewCell[struct{ Name string }](db, "user").Ref)
		Share(s, "name", tarn.Field[string](user, "Name").Ref)
		Share(s, "secret", tarn.Field[string](user, "Password").Ref)
		Share(s, "size", tarn.Compute(db, "size", func(tx *tarn.Tx) (int, error) {
			return len(tarn.Field[string](user, "Name").Get(tx)), nil
		}).Ref)
		join(t, s, readAll).expect(`snapshot 1 card={"Name":"Zoë <b>"} name="Zoë <b>" secret="x" size:8 size<card size<name`)
	})
}

func TestNodesComeAndGoWithTheirValuesAndTheirShares(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		p := join(t, s.Server, readAll)
		p.expect(openingSnapshot)
		s.Unshare("price")
		s.Unshare("never shared")
		Share(s.Server, "price", s.price.Ref)
		tarntest.Update(t, db, s.qty.Delete)
		p.expect("1>2 -price -total<price", "2>3 +price=5 +total<price", "3>4 -qty -total<qty total:0")

		alias := tarn.NewCell[int](db, "alias")
		tarntest.Update(t, db, func(tx *tarn.Tx) { alias.Link(tx, s.qty) })
		Share(s.Server, "alias", alias.Ref)
		p.expect()
	})
}

func TestAPassThatIsCutShortIsNotPublishedInPart(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		Share(s.Server, "twice", tarn.Compute(db, "twice", func(tx *tarn.Tx) (int, error) {
			if s.total.Get(tx) > 10 {
				cancel()
				_ = tx.Context()
			}
			return 2 * s.total.Get(tx), nil
		}).Ref)
		p := join(t, s.Server, Grant{Read: Keys{"price", "twice"}})
		p.expect("snapshot 1 price=5 twice:20")
		_ = s.price.Store(ctx, 6)
		p.expect("1>2 price=6 twice:24")
	})
}

func TestCloseEndsPeersAndTheirDemandAndFreesTheSession(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		p := join(t, s.Server, readAll)
		p.expect(openingSnapshot)
		s.Close()
		s.Close()
		tarntest.ExpectError(t, <-p.served, tarn.ErrClosed)
		tarntest.ExpectError(t, <-knock(t, s.Server, readAll).served, tarn.ErrClosed)
		tarntest.Set(t, s.qty, 3)
		s.ran.Expect(t, "total")

		p = join(t, NewServer(db, "shop"), readAll)
		p.expect("snapshot 1")
		tarntest.Must(t, db.Close())
		tarntest.ExpectError(t, <-p.served, tarn.ErrClosed)
	})
}

func TestMistakesInTheProgramPanic(t *testing.T) {
	s := openShop(t, openMemory(t))
	for want, mistake := range map[string]func(){
		`mirror: cannot share "qty": "qty" has its id`: func() { Share(s.Server, "qty", s.price.Ref) },
		`mirror: the key "a//b" has an empty segment`:  func() { Share(s.Server, "a//b", s.price.Ref) },
		`mirror: the session is empty`:                 func() { NewServer(s.db, "") },
		`tarn: node tarn-mirror:shop is defined twice`: func() { NewServer(s.db, "shop") },
		`mirror: the Dialer is zero`:                   func() { Connect(s.db, "shop", Dialer{}) },
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); got != want {
					t.Errorf("panic: %s, want %s", got, want)
				}
			}()
			mistake()
		}()
	}
}

func TestAStalledPeerHoldsUpNobodyAndThenSkipsToASnapshot(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s, blob := NewServer(db, "blobs"), tarn.NewCell[string](db, "blob")
		Share(s, "blob", blob.Ref)
		stalled, lively := knock(t, s, readAll), join(t, s, readAll)
		stalled.greet(configure(nil).hello("blobs"))
		lively.expect("snapshot 1")

		start := time.Now()
		const writes = 100
		for i := range writes {
			tarntest.Set(t, blob, fmt.Sprintf("%10000d", i))
			synctest.Wait()
		}
		tarntest.Set(t, blob, "last")
		if synctest.Wait(); len(lively.log.Take()) != writes+1 || time.Since(start) != 0 {
			t.Errorf("the other peer or the writer was held up, for %v", time.Since(start))
		}
		for _, v := range s.views {
			if v.log.size > maxLogBytes || len(v.log.frames) >= writes {
				t.Errorf("the log holds %d bytes in %d frames", v.log.size, len(v.log.frames))
			}
		}
		go stalled.listen()
		stalled.expect("snapshot 1", `snapshot 102 blob="last"`)
		for _, v := range s.views {
			if v.log.frames != nil {
				t.Error("the log is kept although all peers have caught up")
			}
		}
	})
}

func TestAPeerThatStaysSilentOrStalledIsDropped(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		silent, stalled := knock(t, s.Server, readAll), knock(t, s.Server, readAll)
		stalled.greet(configure(nil).hello("shop"))
		start := time.Now()
		for _, p := range []*puppet{silent, stalled} {
			var timeout interface{ Timeout() bool }
			if err := <-p.served; !errors.As(err, &timeout) || time.Since(start) != patience {
				t.Errorf("after %v: %v", time.Since(start), err)
			}
		}
		if len(s.watches) != 0 {
			t.Errorf("%d watches are left", len(s.watches))
		}
	})
}
