// Package project holds the tests of the repository as a whole: the direction of
// its imports, who writes which state, its API, and the code and the links in its manual.
package project
