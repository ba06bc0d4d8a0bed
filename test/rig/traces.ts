/** A text in each format, and the blocks that it stands for. */
export const SAMPLES = {
  blocks: ["7\n9\n7\n18446744073709551615\n18446744073709551614\n", [0, 1, 0, 2, 3]],
  msr: [
    "128166372003061629,hm,0,Read,8192,8192,100\n128166372003071629,hm,0,Write,0,512,9\n128166372003081629,hm,1,Read,8192,512,1\n128166372003091629,hm,0,Read,12288,4096,1\n",
    [0, 1, 2, 1],
  ],
  csv: ["Time (ms),LBA,Size,Op\n1.5,8,4096,R\n2.5,16,8192,R\n3,0,512,W\n4,8,512,R\n", [0, 1, 2, 0]],
  alibaba: [
    "3,R,40960,8192,1577808001000000\n3,W,0,4096,1577808001000100\n4,R,40960,512,1577808001000300\n3,R,45056,4096,1577808001000600\n",
    [0, 1, 2, 1],
  ],
  tencent: ["1538400000,64,16,0,5\n1538400000,0,8,1,5\n1538400001,64,1,0,6\n1538400001,72,8,0,5\n", [0, 1, 2, 1]],
  spc: [
    "1,64,8192,R,0.250000,extra\n1,0,512,W,0.250100\n2,64,512,r,0.250300,7,8\n1,72,4096,r,0.250600\n",
    [0, 1, 2, 1],
  ],
  cloudPhysics: [
    "version,time,op,size,lbn\n1,70,88,8192,64\n1,70,8a,512,0\n1,71,35,0,0\n1,71,08,512,0\n1,72,28,4096,72\n",
    [0, 1, 2, 1],
  ],
  commentedKeys: [
    "# made by a web cache\n# time, object, size\n5, /a.png, 900\n6, key, 70\n7, /a.png, 900\n",
    [0, 1, 0],
  ],
  blkparse: [
    `Input file vdb.blktrace.0 added
254,16   0        1     0.000000000     0  C   R 9000 + 8 [0]
254,16   0        2     0.000100000   812  A  RA 64 + 16 <- (254,17) 0
254,16   0        3     0.000200000   812  Q  RA 64 + 16 [Web Content]
254,16   0        4     0.000210000   812  G  RA 64 + 16 [Web Content]
254,16   0        5     0.000220000   812  P   N [Web Content]
254,16   0        0     0.000230000     0  m   N bfq812S add_request 1
254,16   0        6     0.000240000   812 UT   N [Web Content] 1
254,16   0        7     0.000250000    44  D  RA 64 + 16 (   10000) [kworker/0:1H]
254,16   1        1     0.000300000    90  Q FWS [jbd2/vdb1-8]
254,16   1        2     0.000400000    91  Q   R 36 (12 00 00 00 24 00 ..) [udevd]
254,16   1        3     0.000500000    92  Q   D 800 + 2048 [fstrim]
254,32   1        4     0.000600000   813  Q  RM 64 + 8 [ls]
254,16   1        5     0.000700000   812  Q  RS 72 + 8 [Web Content]
CPU0 (vdb):
 Reads Queued:           1,        8KiB\t Writes Queued:           0,        0KiB
 Read depth:             1        \t Write depth:             0
 IO unplugs:             0        \t Timer unplugs:           1

Throughput (R/W): 0KiB/s / 0KiB/s
Events (vdb): 13 entries
Skips: 0 forward (0 -   0.0%)
`,
    [0, 1, 2, 1],
  ],
  biosnoop: [
    `TIME(s)     COMM           PID     DISK      T SECTOR     BYTES  LAT(ms)
0.000000    ?              0                 R 0          8         0.20
0.000100    Pool 2         812     vdb       R 64         8192      0.31
0.000200    kworker/1:1    44      vdb       R 18446744073709551615 0         0.10
0.000300    jbd2/vdb1-8    90      vdb       W 0          4096      0.90
Possibly lost 3 samples
0.000400    ls             813     nvme0n1   R 64         512       0.08
0.000500    Pool 2         812     vdb       R 72         4096      0.29
`,
    [0, 1, 2, 1],
  ],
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
