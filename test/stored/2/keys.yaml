# These keys are public: each derives from the seed beside it (c2sp.org/det-keygen), so anyone can
# sign with them. Make your own with `fitseal keygen`.
version: 1
keys:
  os:
    approvals: { need: 1, from: [ec, firmware] }
    counter: { property: rollback-index, per: product }
    role: signs the kernel FIT
    stage: development
    seed: b69db104a78748744e70f0f9208a0b41794b18e260276bf2c08efdceef69e498
  firmware:
    role: signs U-Boot's own FIT
    stage: development
    seed: 1bd263a41791a18f381edb1396b1efb3aa0f9e84a900ee894ecf14ee049c931c
  ec:
    role: an ECDSA key to try
    stage: development
    seed: a6e3bf32acc908c2c88670d0f10a80982d33f78aa1c4716dd8303cea39c1aed0
