#!/usr/bin/env bash
# Install the committed tree in each way, into a new environment outside the checkout, and use it.
# Usage: tests/installs.sh PYTHON [sdist] [wheel] [git], where PYTHON has the package `build`.
set -euo pipefail
python=$(realpath --no-symlinks "$1")
ways=("${@:2}")
[ ${#ways[@]} -gt 0 ] || ways=(sdist wheel git)
checkout=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" clone
"$python" -m build --sdist --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }

for way in "${ways[@]}"; do
  "$python" -m venv "$way"
  case $way in
    sdist) "$way/bin/pip" install --quiet "$(echo dist/*.tar.gz)[das,plot]" ;;
    wheel)
      "$way/bin/pip" wheel --quiet --no-deps --wheel-dir dist dist/*.tar.gz
      "$way/bin/pip" install --quiet dist/*.whl
      ;;
    git) "$way/bin/pip" install --quiet "git+file://$checkout" ;;
    *) echo "there is no way '$way'; there are sdist, wheel and git" >&2; exit 2 ;;
  esac
  "$way/bin/python" -I "$checkout/tests/installed.py"
  echo "== $way works"
done
