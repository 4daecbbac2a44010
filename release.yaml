# The default example. It needs no download: its payloads are stand-ins, and its key is public.
version: 1
timestamp: 2026-01-01
keys: keys.example
outputs:
  # U-Boot's device tree, made to trust exactly one key.
  u-boot.dtb:
    dtb: examples/small/u-boot.dts
    trust:
      - { key: os, required: conf }

  # A FIT from an .its, whose signature nodes name the key.
  kernel.itb:
    its: examples/small/kernel.its

  # A FIT with no .its at all.
  rescue.itb:
    fit:
      description: Rescue system
      images:
        kernel:
          file: examples/small/kernel.txt
          type: kernel
          arch: arm64
          os: linux
          compression: gzip # for a real kernel add "level: 6", which is much faster
          load: 0x40400000
          entry: 0x40400000
        fdt: { file: examples/small/board.dts, type: flat_dt, arch: arm64 }
      configurations:
        rescue: { kernel: kernel, fdt: fdt }
    sign: { key: os }

  flash.bin:
    image:
      size: 256K
      pad-byte: 0xff
      entries:
        u-boot: { file: examples/small/u-boot.txt }
        u-boot-dtb: { output: u-boot.dtb, align: 8 }
        fit: { output: kernel.itb, offset: 0x10000 }
        rescue: { output: rescue.itb, offset: 0x20000 }
        fdtmap: { offset: 0x30000 }
