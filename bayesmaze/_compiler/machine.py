"""Compiles a recorded program for this processor, and keeps the result on disk.

A cache entry is named by a hash of the program's own text, the compiler and the processor, so no
edit or upgrade can bring back stale code. The cache is only ever an aid: if it cannot be read or
written, the program is compiled again.
"""

import contextlib
import ctypes
import hashlib
import os
import re
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
from platformdirs import user_cache_path

from bayesmaze._core.errors import InputError
from bayesmaze._io.write import atomic_write

_EXTERNAL = re.compile(r"^declare .*?@(?!llvm\.)(\w+)\(", re.MULTILINE)
_lock = threading.Lock()
_engines: list[llvm.ExecutionEngine] = []  # they own the machine code


class MachineError(OSError):
    """This machine cannot run compiled code, whatever the data."""


def compile_kernel(text: str, arguments: int) -> Callable[..., None]:
    """The function `kernel` of this IR. It takes addresses, and releases the GIL while it runs."""
    with _lock:
        _check_executable_memory()
        cpu, features = _processor()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)
        identity = f"{llvm.llvm_version_info}{machine.triple}{_processor()}{text}"
        directory = Path(os.environ.get("BAYESMAZE_CACHE") or user_cache_path("bayesmaze"))
        path = directory / f"{hashlib.sha256(identity.encode()).hexdigest()}.o"
        if (code := _read(path)) is None:
            code = _build(text, machine)
            _write(path, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        _check_symbols(text)  # only now, since an engine loads the process's own
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
        return signature(engine.get_function_address("kernel"))


def _check_executable_memory() -> None:
    """LLVM does not check, and the first call would be a segmentation fault."""
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise MachineError(
            "bayesmaze compiles its likelihood as it runs, but this process is denied executable "
            "memory. Lift that rule for it: MemoryDenyWriteExecute=no under systemd, or allow "
            "execmem under SELinux."
        ) from error


def _check_symbols(text: str) -> None:
    if missing := [name for name in _EXTERNAL.findall(text) if not llvm.address_of_symbol(name)]:
        raise MachineError(
            f"The compiled likelihood needs {', '.join(missing)} from the C library, and this "
            "Python does not provide it. Use a Python that is linked dynamically, such as "
            "python.org's or conda-forge's."
        )


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvm.get_host_cpu_name(), features


def _build(text: str, machine: llvm.TargetMachine) -> bytes:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:32], content[32:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as draft:
            draft.chmod(0o600)  # it will be run
            draft.write_bytes(hashlib.sha256(code).digest() + code)
