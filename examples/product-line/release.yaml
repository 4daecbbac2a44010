# Three boards and two sets of keys, from one file:
#   fitseal release --set counter=7 --set keys=field
# The kernel is a stand-in, and both sets of keys are public.
version: 1
timestamp: 2026-01-01
strict: true
variables:
  counter: { type: number, description: the rollback index that CI counts up }
  keys: { default: lab, choices: [lab, field] }
keys: keys/$(keys)

x-boards: &boards
  - { board: [gateway, sensor], load: 0x40400000 }
  - { board: panel, load: 0x80400000 }

outputs:
  $(board)/u-boot.dtb:
    for: *boards
    dtb: boards/$(board).dts
    trust: { key: os, required: conf }

  $(board)/kernel.itb:
    for: *boards
    fit:
      description: $(board), release $(counter)
      properties: { rollback-index: $(counter) }
      images:
        kernel:
          file: kernel.txt
          type: kernel
          arch: arm64
          os: linux
          compression: gzip # for a real kernel add "level: 6", which is much faster
          load: $(load)
          entry: $(load)
        fdt: { file: boards/$(board).dts, type: flat_dt, arch: arm64 }
      configurations:
        $(board): { kernel: kernel, fdt: fdt }
    sign: os
    verify: $(board)/u-boot.dtb

  $(board)/flash.bin:
    for: *boards
    image:
      size: 64K
      pad-byte: 0xff
      entries:
        u-boot-dtb: { output: $(board)/u-boot.dtb }
        fit: { output: $(board)/kernel.itb, offset: 16K }
        fdtmap: { offset: 48K }
