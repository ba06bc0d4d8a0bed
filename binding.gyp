{
  "variables": { "warnings_as_errors%": "<!(node -p \"process.env.PREFETCHD_WERROR ? 1 : 0\")" },
  "targets": [
    {
      "target_name": "prefetchd",
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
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
            "sources": [
              "native/addon.cc",
              "native/credentials.cc",
              "native/drop.cc",
              "native/fanotify.cc",
              "native/fetch.cc",
              "native/file.cc",
              "native/fill.cc",
              "native/inotify.cc",
              "native/list.cc",
              "native/lock.cc",
              "native/observer.cc",
              "native/owned.cc",
              "native/paths.cc",
              "native/pool.cc",
              "native/prepare.cc",
              "native/probe.cc",
              "native/progress.cc",
              "native/reader.cc",
              "native/residency.cc",
              "native/resolve.cc",
              "native/serve.cc",
              "native/shelf.cc",
              "native/slab.cc",
              "native/stamp.cc",
              "native/survey.cc",
              "native/views.cc",
              "native/visit.cc"
            ]
          },
          { "type": "none" }
        ]
      ]
    }
  ]
}
