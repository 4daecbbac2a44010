# This key is public: it derives from the seed beside it, so anyone can sign with it.
version: 1
keys:
  os:
    role: signs kernels for the lab
    stage: development
    seed: b69db104a78748744e70f0f9208a0b41794b18e260276bf2c08efdceef69e498
