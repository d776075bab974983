// Package tarn keeps derived data correct across changes, crashes and restarts,
// and does not compute the same thing twice.
//
// A program stores documents in cells and collections, and writes plain
// functions over them. The [Engine] notes what each function reads. After a
// change it runs again only the functions whose inputs really differ and whose
// results somebody needs. Results are stored with proof of their inputs, so a
// restart carries on where the last process stopped.
//
// # Transactions
//
// Every function gets a [*Tx]. Methods that take one return no error: a read or
// a write that cannot go on ends the function there and then, as t.FailNow
// does, and the error comes out of the Update, the View or the run. [Ref.Try]
// is for the caller who wants to handle it.
//
// One function runs at a time, so each should be quick. Slow work belongs in
// package kit/task. A function must not make a blocking call on its engine,
// such as Update or Load: that returns [ErrReentrant].
//
// # Versions
//
// Go cannot hash a closure, so tarn needs to be told when code has changed. By
// default every new build recomputes, and the same build resumes. [Version] and
// [WithVersion] keep results across builds. A computation must then depend only
// on what it reads through its Tx, and on what its version stands for.
package tarn
