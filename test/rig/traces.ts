/** A text in each format, and the blocks that it stands for. */
export const SAMPLES = {
  blocks: ["7\n9\n7\n18446744073709551615\n18446744073709551614\n", [0, 1, 0, 2, 3]],
  msr: [
    "128166372003061629,hm,0,Read,8192,8192,100\n128166372003071629,hm,0,Write,0,512,9\n128166372003081629,hm,1,Read,8192,512,1\n128166372003091629,hm,0,Read,12288,4096,1\n",
    [0, 1, 2, 1],
  ],
  csv: ["Time (ms),LBA,Size,Op\n1.5,8,4096,R\n2.5,16,8192,R\n3,0,512,W\n4,8,512,R\n", [0, 1, 2, 0]],
  paths: ['pid,path\n1,/à\n2,"/b, c"\n1,/à\n', [0, 1, 0]],
  fatrace: [
    "12:00:00.1 cc(5): O   /a b\n12:00:00.2 cc(5): RC  /a b\n12:00:00.3 cc(5): CWO /out\n12:00:00.4 ld(6): RO  /c\n12:00:00.5 ld(6): O /a b\n",
    [0, 1, 0],
  ],
  strace: [
    `10 execve("/bin/sh", ["sh"], 0x7 /* 3 vars */) = 0
10 chdir("/work") = 0
10 openat(AT_FDCWD, "missing", O_RDONLY) = -1 ENOENT (No such file or directory)
10 clone(child_stack=NULL, flags=SIGCHLD <unfinished ...>
11 openat(AT_FDCWD, "a\\303\\240", O_RDONLY <unfinished ...>
10 <... clone resumed>) = 11
11 <... openat resumed>) = 3
11 read(3, "x) = 9"..., 4096) = 4096
11 pread64(3, "x"..., 10, 262144) = 10
11 +++ exited with 0 +++
10 --- SIGCHLD {si_signo=SIGCHLD} ---
10 openat(AT_FDCWD, "/out", O_WRONLY|O_CREAT, 0666) = 3
10 open("/work/aà", O_RDONLY) = 4
`,
    [0, 1, 2, 1],
  ],
  // Version 1 of the recording, which every later release must read.
  recording: [
    `{"format":"prefetchd-trace","version":1}
{"us":0,"pid":1,"op":"process","parent":0,"program":["/bin/a","","","process"]}
{"us":5,"pid":1,"op":"open","path":"/a","size":140000}
{"us":6,"pid":2,"op":"hint","path":{"base64":"L/8="},"offset":8192,"length":8192,"size":99999}
{"us":7,"pid":2,"op":"access","path":{"base64":"L/8="},"offset":8192,"length":8192,"size":99999}
{"us":8,"pid":2,"op":"open","path":{"base64":"L/8="},"size":99999}
{"us":9,"pid":1,"op":"exit"}
`,
    [0, 1, 2],
  ],
};
