# These keys are public: each derives from the seed beside it (c2sp.org/det-keygen), so anyone can
# sign with them. Never burn their hash. Make your own with `fitseal keygen rom --for hab`.
version: 1
keys:
  rom-srk1:
    role: root 1 in the fuses
    stage: development
    seed: d0fba421630ea3d5cf5ade3c7e69f6e28ea1e700af876d15bb86525d98fafe54
  rom-srk2:
    role: root 2 in the fuses
    stage: development
    seed: 081ad84048debc9f2c8d793acef634ebedcc0fe0be45ad83c1af1260ff5cb3c4
  rom-srk3:
    role: root 3 in the fuses
    stage: development
    seed: 4f9426e5f18265d8f5f2b58594ed1ffcab0398574d0dc854cae88cf7bba0e8d7
  rom-srk4:
    role: root 4 in the fuses
    stage: development
    seed: 744aeb36528267890baed31f78a4303855ccc7b9b34c3b8f8280565ba97b44ee
  rom-csf1:
    role: signs HAB's commands
    stage: development
    seed: 0795b76066e55f7759a4cdb3e60bf547d6a8d2bb91f8abbc0cf452b3a6650a20
  rom-img1:
    role: signs images for HAB
    stage: development
    seed: f2a962af1bdde43d66e67b205d4c597f11afcde4622e1aea1c27ec2049478825
  os:
    role: signs the kernel FIT
    stage: development
    seed: b69db104a78748744e70f0f9208a0b41794b18e260276bf2c08efdceef69e498
  firmware:
    role: signs U-Boot's own FIT
    stage: development
    seed: 1bd263a41791a18f381edb1396b1efb3aa0f9e84a900ee894ecf14ee049c931c
