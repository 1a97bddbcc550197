"""Turns arithmetic written against `Ops` into vectorised machine code with exact derivatives.

Running such arithmetic on `Lanes` records it as LLVM IR for eight rows at a time (`program`).
Running it on `Jet`s records its first and second derivatives too (`jets`). LLVM then compiles the
record (`machine`). Nothing here knows about mediation.
"""
