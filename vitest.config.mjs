import { defineConfig } from "vitest/config";

// No test uses TLS, and reading extra certificates would slow each of thousands of starts of Node.
delete process.env.NODE_EXTRA_CA_CERTS;

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // The limits only end a hung test; no test measures speed.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    maxWorkers: 3,
  },
});
