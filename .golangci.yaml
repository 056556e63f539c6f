version: "2"

run:
  timeout: 15m

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - intrange
    - noctx
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
    - wastedassign
    - zerologlint

  settings:
    # Data flows one way: api and appservice -> redact -> store and internal/homeserver.
    depguard:
      rules:
        engine:
          files: ["${base-path}/redact/**", "!$test"]
          deny:
            - {pkg: net/http, desc: "HTTP belongs in api and internal/homeserver"}
            - {pkg: github.com/jackc/pgx, desc: "SQL belongs in store"}
            - {pkg: database/sql, desc: "SQL belongs in store"}
            - {pkg: redactd/api, desc: "api calls redact, never the reverse"}
            - {pkg: redactd/appservice, desc: "appservice calls redact, never the reverse"}
        # Each part of the engine imports only the parts below it.
        rules:
          files: ["${base-path}/redact/internal/rules/**", "!$test"]
          list-mode: lax
          allow: [redactd/internal/facts]
          deny:
            - {pkg: redactd/, desc: "docs/architecture.md says what each part may touch"}
        leaves:
          files: ["${base-path}/redact/internal/throttle/**", "${base-path}/redact/internal/wait/**", "!$test"]
          list-mode: lax
          allow: [redactd/internal/lane, redactd/redact/internal/wait]
          deny:
            - {pkg: redactd/, desc: "these parts touch nothing else"}
        refusal:
          files: ["${base-path}/redact/internal/refusal/**", "!$test"]
          list-mode: lax
          allow: [redactd/internal/homeserver, redactd/store]
          deny:
            - {pkg: redactd/, desc: "docs/architecture.md says what each part may touch"}
        authority:
          files: ["${base-path}/redact/internal/authority/**", "!$test"]
          list-mode: lax
          allow: [redactd/internal/facts, redactd/internal/homeserver, redactd/redact/internal/refusal, redactd/redact/internal/rules]
          deny:
            - {pkg: redactd/, desc: "docs/architecture.md says what each part may touch"}
        plain-values:
          files: ["${base-path}/redact/internal/plan/**", "${base-path}/redact/internal/report/**", "!$test"]
          list-mode: lax
          allow: [redactd/internal/facts, redactd/store, redactd/redact/internal/refusal, redactd/redact/internal/rules]
          deny:
            - {pkg: redactd/, desc: "docs/architecture.md says what each part may touch"}
        readers:
          files: ["${base-path}/redact/internal/source/**", "${base-path}/redact/internal/rooms/**", "!$test"]
          deny:
            - {pkg: redactd/redact/internal/action, desc: "docs/architecture.md says what each part may touch"}
            - {pkg: redactd/redact/internal/throttle, desc: "docs/architecture.md says what each part may touch"}
            - {pkg: redactd/redact/internal/sweep, desc: "docs/architecture.md says what each part may touch"}
        action:
          files: ["${base-path}/redact/internal/action/**", "!$test"]
          deny:
            - {pkg: redactd/redact/internal/source, desc: "docs/architecture.md says what each part may touch"}
            - {pkg: redactd/redact/internal/rooms, desc: "docs/architecture.md says what each part may touch"}
            - {pkg: redactd/redact/internal/sweep, desc: "docs/architecture.md says what each part may touch"}
        below-the-engine:
          files: ["${base-path}/store/**", "${base-path}/internal/homeserver/**"]
          deny:
            - {pkg: redactd/redact, desc: "redact calls this package, never the reverse"}
            - {pkg: redactd/api, desc: "data flows down from api"}
            - {pkg: redactd/appservice, desc: "data flows down from appservice"}
        product:
          files: ["!$test", "!${base-path}/e2e/**", "!${base-path}/internal/testing/**"]
          deny:
            - {pkg: redactd/internal/testing, desc: "test servers and the simulation stay out of the binary"}

    errcheck:
      exclude-functions:
        # Output to a terminal or to a client that has gone leaves nobody to tell.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln

    forbidigo:
      forbid:
        - {pattern: '^(os\.Exit|log\.Fatal.*)$', msg: "return an error, so that Postgres is stopped and work is saved"}

    nolintlint:
      require-explanation: true
      require-specific: true

    revive:
      rules:
        - name: context-keys-type
        - name: error-return
        - name: errorf
        - name: file-length-limit
          arguments: [{max: 400}]
        - name: indent-error-flow
        - name: receiver-naming
        - name: unreachable-code

  exclusions:
    rules:
      # Closing what was only read cannot lose data. Where something was written, the code checks.
      - linters: [errcheck]
        source: 'defer .*\.Close\('
      # A program's main, and a test binary's, is where its exit status is decided.
      - linters: [forbidigo]
        path: '(^|/)main(_test)?\.go$|^internal/testing/testserver/'
      # A test's processes and connections end with the test.
      - linters: [noctx]
        path: '_test\.go$|^e2e/|^internal/testing/testserver/'
