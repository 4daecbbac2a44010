# An SD image for an i.MX8M Mini, with the whole chain of trust: the fuses hold the hash of the set
# "rom", which signs SPL. SPL's tree trusts "firmware", which signs u-boot.itb, whose tree trusts
# "os", which signs Linux.
#
#   deno task release -f examples/imx8m/release.yaml
#
# The files in in/ are stand-ins, so this image boots nothing. For a real board, take them from a
# U-Boot build (spl/u-boot-spl-nodtb.bin, spl/u-boot-spl.dtb, u-boot-nodtb.bin, u-boot.dtb), from
# Trusted Firmware-A (bl31.bin) and from NXP (the DDR firmware).
version: 1
timestamp: 2026-01-01
keys: keys

outputs:
  u-boot-spl.dtb:
    dtb: in/board.dts
    trust:
      - { key: firmware, required: conf }

  u-boot.dtb:
    dtb: in/board.dts
    trust:
      - { key: os, required: conf }

  u-boot.itb:
    fit:
      description: U-Boot and Trusted Firmware
      images:
        uboot: { file: in/u-boot.txt, type: standalone, arch: arm64, os: u-boot, load: 0x40200000 }
        atf: {
          file: in/bl31.txt,
          type: firmware,
          arch: arm64,
          os: arm-trusted-firmware,
          load: 0x920000,
          entry: 0x920000,
        }
        fdt: { output: u-boot.dtb, type: flat_dt, arch: arm64 }
      configurations:
        board: { description: board, firmware: uboot, loadables: [atf], fdt: fdt }
    sign: { key: firmware }

  kernel.itb:
    fit:
      description: Linux
      images:
        kernel: {
          file: in/kernel.txt,
          type: kernel,
          arch: arm64,
          os: linux,
          load: 0x40400000,
          entry: 0x40400000,
        }
        fdt: { file: in/board.dts, type: flat_dt, arch: arm64 }
      configurations:
        linux: { kernel: kernel, fdt: fdt }
    sign: { key: os }

  # Write it 33 KiB into the card.
  flash.bin:
    image:
      entries:
        spl:
          type: nxp-imx8mcst
          hab-key: rom
          nxp,loader-address: 0x7e1000
          nxp,unlock: true
          entries:
            nxp-imx8mimage:
              nxp,boot-from: sd
              nxp,rom-version: 1
              nxp,loader-address: 0x7e1000
              entries:
                spl-with-ddr:
                  entries:
                    code: { file: in/spl.txt }
                    tree: { output: u-boot-spl.dtb, align: 8 }
                    ddr: { file: in/ddr.txt, align: 4 }

        # An SPL with CONFIG_IMX_HAB has the ROM check this FIT. One with CONFIG_SPL_FIT_SIGNATURE
        # checks it with "firmware". This image serves both.
        firmware:
          type: nxp-imx8mcst
          offset: 0x57c00
          hab-key: rom
          nxp,loader-address: 0x44000000
          entries:
            itb: { output: u-boot.itb }

        kernel: { output: kernel.itb, offset: 0x200000 }
