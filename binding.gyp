{
  "variables": { "warnings_as_errors%": "<!(node -p \"process.env.PREFETCHD_WERROR ? 1 : 0\")" },
  "targets": [
    {
      "target_name": "prefetchd",
      "sources": [
        "native/addon.cc",
        "native/credentials.cc",
        "native/drop.cc",
        "native/fanotify.cc",
        "native/fetch.cc",
        "native/file.cc",
        "native/fill.cc",
        "native/inotify.cc",
        "native/observer.cc",
        "native/pool.cc",
        "native/prepare.cc",
        "native/progress.cc",
        "native/reader.cc",
        "native/residency.cc",
        "native/resolve.cc",
        "native/serve.cc",
        "native/shelf.cc",
        "native/slab.cc",
        "native/stamp.cc",
        "native/survey.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-Wall", "-Wextra", "-fvisibility=hidden"],
      "ldflags": ["-Wl,-z,nodelete"],
      "conditions": [["warnings_as_errors==1", { "cflags_cc": ["-Werror"] }]]
    }
  ]
}
