#!/usr/bin/env bash
# Installs the committed state outside the checkout, from a tarball and from a git URL, and runs the demo of each.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

tarball=$(cd "$root" && npm pack --silent --pack-destination "$work" | tail -n 1)
for source in "$work/$tarball" "git+file://$root"; do
  cd "$(mktemp -d "$work/project.XXXXXX")"
  echo '{ "private": true, "type": "module" }' >package.json
  npm install --silent --prefer-offline "$source"
  node_modules/.bin/takeup demo files | grep Verified
  node -e 'import("takeup").then(({ loadPlan }) => loadPlan("files/recipe.yaml"))'
  test -f node_modules/takeup/dist/src/index.d.ts
done
