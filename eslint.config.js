import js from "@eslint/js";
import globals from "globals";

const inBrowser = ["internal/console/web/**/*.js", "e2e/compat/testdata/page-faults.js"];

// Names and reasons are written by spammers. The page's policy blocks these at run time, in browsers
// that have Trusted Types; this blocks them everywhere.
const markupSinks = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "createContextualFragment", "srcdoc"];

export default [
  { ignores: ["bin/", "dist/", "data/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "max-lines": ["error", 400],
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-new-func": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { ignores: inBrowser, languageOptions: { globals: globals.node } },
  {
    files: inBrowser,
    languageOptions: { globals: globals.browser },
    rules: {
      "no-console": "error",
      "no-restricted-globals": ["error", { name: "localStorage", message: "Nothing may outlive the tab." }],
      "no-restricted-properties": ["error", ...markupSinks.map((property) => ({ property, message: "Build elements with ui/dom.js." }))],
    },
  },
];
