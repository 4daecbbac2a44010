version: 1
timestamp: 1700000000
variables: { counter: "7", product: panel }
outputs:
  kernel.itb:
    fit:
      properties: { rollback-index: $(counter), product: $(product) }
      images:
        kernel: { file: kernel.txt, type: kernel, arch: arm64, os: linux, load: 0x40400000, entry: 0x40400000 }
      configurations: { conf: { kernel: kernel } }
    sign: os
