#!/bin/sh
# Writes testdata/format1 anew, with the code of the release that had that format.
# It needs the repository's history, and PostgreSQL.
set -eu

release=2753df8
package=internal/testing/golden
cd "$(dirname "$0")/../../.."
out=$PWD/$package/testdata/format1

tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
git archive $release | tar -x -C "$tree"
mkdir -p "$tree/$package" "$out"
cp $package/program_test.go $package/fill_test.go $package/write_test.go "$tree/$package"

cd "$tree"
# The release kept these packages directly in internal.
sed -i -E 's#internal/(data|testing)/#internal/#; s#"(.*)/internal/backends"#backends "\1/internal/engines"#; s#backends.Backend#backends.Engine#' $package/*.go
CI=true go test -count 1 ./$package -run '^TestWriteStores$' -write "$out"
