version: "2"

linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - forbidigo
    - gocognit
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    gocognit:
      min-complexity: 35
    nolintlint:
      require-explanation: true
      require-specific: true
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: the core is handed the time
        - pattern: ^rand\.(Int|Uint|Float|N$|Perm|Shuffle)
          msg: the core is handed its randomness
    depguard:
      # Imports point one way: cmd -> daemon, tool -> router, kernel, api, service -> pim, mld -> config, codecs -> mroute, rpmap.
      rules:
        core:
          files: ["**/{rpmap,mroute,pim,mld}/*.go", "**/pim/internal/**", "**/internal/router/**", "!$test"]
          deny:
            - { pkg: os, desc: the core does no I/O }
            - { pkg: net$, desc: the core does no I/O }
            - { pkg: syscall, desc: the core does no I/O }
            - { pkg: sync, desc: the daemon locks the core }
            - { pkg: golang.org/x/sys, desc: the core does no I/O }
            - { pkg: go.uber.org/zap, desc: the core reports to its observer }
            - { pkg: pimd/internal/daemon, desc: imports point one way }
            - { pkg: pimd/internal/kernel, desc: the core does no I/O }
            - { pkg: pimd/internal/service, desc: the core does no I/O }
            - { pkg: pimd/mroute/, desc: the core knows no particular plane }
        base:
          files: ["**/internal/base/**", "!$test"]
          deny:
            - { pkg: pimd/config, desc: base is below config }
            - { pkg: pimd/internal/service, desc: base has no socket and no logger }
            - { pkg: go.uber.org/zap, desc: base has no socket and no logger }
        pim:
          files: ["**/pim/**", "!$test"]
          deny:
            - { pkg: pimd/mld, desc: pim and mld do not know each other }
        mld:
          files: ["**/mld/**", "!$test"]
          deny:
            - { pkg: pimd/pim, desc: pim and mld do not know each other }
        rpmap:
          files: ["**/rpmap/*.go"]
          deny:
            - { pkg: pimd/internal, desc: rpmap is a library of its own }
        pimd:
          files: ["**/cmd/pimd/**", "**/internal/**", "!**/sixpe/**", "!$test"]
          deny:
            - { pkg: pimd/sixpe, desc: pimd links none of sixped }
            - { pkg: github.com/osrg/gobgp, desc: pimd links none of sixped }
  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [forbidigo]
        path-except: ^(rpmap|pim|mld|internal/router)/
      - linters: [forbidigo]
        text: \.(rand|rng|Rand)\.
      - linters: [forbidigo]
        path: _test\.go$

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
