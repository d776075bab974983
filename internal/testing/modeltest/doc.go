// Package modeltest drives random programs through the engine, and compares each
// step with recomputing from scratch. It holds only tests, of two kinds of program.
//
// A scenario is a graph of single nodes, in which a judge checks every run and every
// read. A pipeline stacks the kit's operators, parents, pieces, tasks and cycles, of which
// each start defines only some; it is judged by its values.
package modeltest
