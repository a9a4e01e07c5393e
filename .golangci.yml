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
      # Imports point one way: cmd -> daemon -> router -> pim, mld, bsr -> rpmap, codecs.
      rules:
        core:
          files: ["**/rpmap/*.go", "**/internal/{pim,mld,bsr,router}/**", "!$test"]
          deny:
            - { pkg: os, desc: the core does no I/O }
            - { pkg: net$, desc: the core does no I/O }
            - { pkg: syscall, desc: the core does no I/O }
            - { pkg: sync, desc: the daemon locks the core }
            - { pkg: golang.org/x/sys, desc: the core does no I/O }
            - { pkg: go.uber.org/zap, desc: the core reports through internal/base/report }
            - { pkg: pimd/internal/daemon, desc: imports point one way }
            - { pkg: pimd/internal/kernel/netstate, desc: the core does no I/O }
            - { pkg: pimd/mroute/, desc: the core knows no particular plane }
        protocols:
          files: ["**/internal/{pim,mld,bsr}/**", "!$test"]
          deny:
            - { pkg: pimd/internal/router, desc: imports point one way }
        pim:
          files: ["**/internal/{pim,bsr}/**", "!$test"]
          deny:
            - { pkg: pimd/mld, desc: pim and mld do not know each other }
        mld:
          files: ["**/internal/mld/**", "!$test"]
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
        path-except: ^(rpmap|internal/(pim|mld|bsr|router))/
      - linters: [forbidigo]
        text: \.(rand|rng|Rand)\.
      - linters: [forbidigo]
        path: _test\.go$

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
