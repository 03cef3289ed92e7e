import js from "@eslint/js";

/** @type {import("eslint").Linter.Config[]} */
export default [
  js.configs.recommended,
  { files: ["report.js"], languageOptions: { sourceType: "script", globals: { document: "readonly" } } },
];
