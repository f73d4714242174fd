cp "$(dirname "$0")/../../systems/filesystem_server/package.json" .
npm install --silent --no-package-lock --ignore-scripts
python examples/mcp/quota.py "$PWD/node_modules/.bin/mcp-server-filesystem" > shown
grep -F "On disk: ['small.txt']" shown
