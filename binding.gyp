{
  "variables": { "warnings_as_errors%": "<!(node -p \"process.env.PREFETCHD_WERROR ? 1 : 0\")" },
  "targets": [
    {
      "target_name": "prefetchd",
      "include_dirs": [
        "native",
        "<!(node -p \"require('node-addon-api').include_dir\")",
        "<!(node -p \"path.relative('.', path.join(require.resolve('better-sqlite3/package.json'), '../deps/sqlite3'))\")"
      ],
      # Without the last, a reply that reaches a dying worker thread aborts the whole process.
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-Wall", "-Wextra", "-fvisibility=hidden"],
      "ldflags": ["-Wl,-z,nodelete"],
      "conditions": [
        ["warnings_as_errors==1", { "cflags_cc": ["-Werror"] }],
        # Elsewhere the package installs without the addon, so that its client library still works.
        [
          "OS=='linux'",
          {
            "sources": ["<!@(find native -name '*.cc' -not -path 'native/launcher/*')"]
          },
          { "type": "none" }
        ]
      ]
    }
  ],
  "conditions": [
    [
      "OS=='linux'",
      {
        "targets": [
          {
            "target_name": "launcher",
            "product_name": "prefetchd",
            "type": "executable",
            "sources": ["<!@(find native/launcher -name '*.cc' -not -name handover.cc)"],
            "cflags_cc": ["-Wall", "-Wextra"],
            # It calls nothing in the C++ library, which is then not loaded.
            "ldflags": ["-Wl,--as-needed"],
            "conditions": [["warnings_as_errors==1", { "cflags_cc": ["-Werror"] }]]
          },
          {
            "target_name": "handover",
            "sources": ["native/launcher/handover.cc"],
            "cflags_cc": ["-Wall", "-Wextra"],
            "conditions": [["warnings_as_errors==1", { "cflags_cc": ["-Werror"] }]]
          }
        ]
      }
    ]
  ]
}
