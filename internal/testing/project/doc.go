// Package project holds the tests of the repository as a whole: the direction of
// its imports, the API that it offers, and the code and the links in its manual.
package project
