"""The list of what we use of our dependencies that they do not document.

Each use has a test that fails if the name changes. Where its loss could pass unseen, another takes
the name away, and shows that we then raise or give the same numbers. Those of stores/ and engine/
are tested with their folders.
"""

import ctypes
import inspect
import pickle
import platform
import re
import subprocess
import sys
import types
from pathlib import Path

import click
import numba
import numpy as np
import openpyxl
import pytest
from openpyxl.worksheet._read_only import ReadOnlyWorksheet
from scipy import stats

from permsdask import Responses, estimate, load, models, read_table
from permsdask.kernels import compiling, heap, lanes, sticks, urn
from permsdask.models.distribution import Distribution
from permsdask.models.notation import Named
from permsdask.simulators.tape import Tape
from permsdask.support.fingerprint import fingerprint
from tests.problems import CHECKOUT

DATA = Responses.grouped([-1, 0, 1], [1, 3, 4], [5, 5, 5])


# NumPy: the C samplers that numpy.random._generator exports, in kernels/sticks.py.


@pytest.fixture
def samplers_sought_again():
    sticks._c_samplers.cache_clear()
    yield
    sticks._c_samplers.cache_clear()


def dirichlet_log_ml():
    model = models.DirichletProcess(2, stats.norm())
    return estimate(model, DATA, samples=4000, seed=1, scheduler="synchronous").log_ml


@pytest.mark.skipif(sys.platform == "win32", reason="NumPy may not export them there.")
@pytest.mark.usefixtures("samplers_sought_again")
def test_numpy_exports_the_samplers_behind_its_methods():
    assert sticks._c_samplers() is not None


def test_numpy_declares_its_samplers_as_we_call_them():
    header = Path(np.get_include(), "numpy/random/distributions.h").read_text()
    header = " ".join(re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL).split())
    state = "bitgen_t *bitgen_state"
    assert f"double random_beta({state}, double a, double b);" in header
    assert f"int64_t random_binomial({state}, double p, int64_t n, binomial_t *binomial);" in header
    fields = re.search(r"struct s_binomial_t \{(.*?)\}", header)[1]
    assert re.fullmatch(r"( (int|double|RAND_INT_TYPE) \w+;)+ ", fields)
    assert 8 * fields.count(";") <= sticks._MEMO_BYTES


@pytest.mark.parametrize("change", ["module", "symbol", "meaning"])
@pytest.mark.usefixtures("samplers_sought_again")
def test_without_numpys_samplers_the_digits_stay(change, monkeypatch):
    expected = dirichlet_log_ml()
    sticks._c_samplers.cache_clear()
    prototype = sticks._BETA
    if change == "module":
        monkeypatch.setitem(sys.modules, "numpy.random._generator", None)
    else:
        # NumPy's gamma sampler takes the same arguments as its Beta.
        symbol = "random_gamma" if change == "meaning" else "no_such_symbol"
        monkeypatch.setattr(sticks, "_BETA", lambda found: prototype((symbol, found[1])))
    assert dirichlet_log_ml() == expected
    assert sticks._c_samplers() is None


# NumPy and SciPy: these call a Generator's methods, which simulators/tape.py overrides.


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.choice(5, 3),
        lambda rng: rng.choice(2, 3, p=[0.4, 0.6]),
        lambda rng: rng.multivariate_normal([0, 0], np.eye(2)),
        lambda rng: stats.gamma(2).rvs(3, random_state=rng),
        lambda rng: stats.Normal(mu=1, sigma=2).sample(3, rng=rng),
    ],
)
def test_compound_samplers_call_the_methods_of_a_subclass(draw):
    normals = np.random.default_rng(1)
    tape = Tape(lambda call: normals.standard_normal(call.shape), None, np.random.PCG64(2), True)
    draw(tape)
    assert not tape.was_bypassed


def test_a_sampler_that_does_not_call_them_is_noticed():
    tape = Tape(lambda call: np.zeros(call.shape), None, np.random.PCG64(2), True)
    np.random.Generator.standard_normal(tape, 3)
    assert tape.was_bypassed


# Numba: three options and a dispatcher's methods, in kernels/compiling.py; the classes of its
# cache, in kernels/disk_cache.py; and a context's methods, in kernels/lowering.py.

OPTIONS = ["_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"]
needs_the_jit = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="Nothing is compiled.")


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    numba.config.reload_config()
    yield tmp_path
    monkeypatch.undo()
    numba.config.reload_config()


def atoms_compiled_afresh():
    signature = compiling.IN_1D, compiling.FLOAT, compiling.INT, compiling.INTS_OUT
    label_atoms = compiling.kernel(*signature)(inspect.unwrap(urn.label_atoms))
    return label_atoms(np.array([0.5, 0.9, 0.1]), 1.0, 3, np.empty(3, dtype=np.int64))


def take_away(monkeypatch, owner, name):
    for kind in getattr(owner, "__mro__", [owner]):
        if name in vars(kind):
            monkeypatch.delattr(kind, name)


def test_numba_knows_our_options():
    assert compiling._options(no_cpython_wrapper=True).keys() >= set(OPTIONS)


@needs_the_jit
@pytest.mark.usefixtures("cache_folder")
@pytest.mark.parametrize("option", OPTIONS)
def test_an_option_that_numba_drops_is_left_out(option, monkeypatch):
    from numba.core.cpu import CPUTargetOptions

    take_away(monkeypatch, CPUTargetOptions, option)
    assert option not in compiling._options(no_cpython_wrapper=True)
    # The package's own helpers were given their options on import, so make another.
    double = compiling.helper(lambda x: 2 * x)
    assert compiling.kernel(compiling.FLOAT)(lambda x: double(x))(1.5) == 3


@needs_the_jit
@pytest.mark.filterwarnings("error")
def test_numba_saves_and_loads_through_our_cache(cache_folder, monkeypatch):
    from permsdask.kernels import disk_cache

    assert atoms_compiled_afresh() == 2
    (file,) = cache_folder.rglob("*.nbc")
    saved = file.read_bytes()
    file.touch()
    written = file.stat().st_mtime_ns
    assert atoms_compiled_afresh() == 2
    assert file.stat().st_mtime_ns == written

    monkeypatch.setattr(disk_cache, "_sources_digest", lambda: b"edited")
    assert atoms_compiled_afresh() == 2
    assert file.read_bytes() != saved


@needs_the_jit
@pytest.mark.parametrize(
    ("owner", "name"),
    [
        ("FunctionCache", "_impl_class"),
        ("FunctionCache", "_load_overload"),
        ("CompileResultCacheImpl", "reduce"),
        ("CompileResultCacheImpl", "rebuild"),
        (None, "FunctionCache"),
    ],
)
def test_without_numbas_cache_kernels_are_compiled_each_time(
    owner, name, cache_folder, monkeypatch
):
    from numba.core import caching

    take_away(monkeypatch, getattr(caching, owner) if owner else caching, name)
    with pytest.warns(UserWarning, match=f"cannot be cached.*{name}"):
        assert atoms_compiled_afresh() == 2
    assert not list(cache_folder.rglob("*.nb?"))


@needs_the_jit
def test_code_that_needs_numbas_runtime_names_it():
    allocate = numba.njit(lambda: np.empty(3))
    allocate()
    assert "@NRT_" in allocate.inspect_llvm(())


def root_of_lanes(values):
    lanes.store(values, 0, lanes.square_root(lanes.load(values, 0)))


@needs_the_jit
@pytest.mark.usefixtures("cache_folder")
def test_numbas_context_lowers_lanes():
    """This takes `make_array` and `get_dummy_value`. Without either, compiling raises."""
    values = np.arange(8.0) ** 2
    compiling.kernel(compiling.OUT_1D)(root_of_lanes)(values)
    np.testing.assert_array_equal(values, np.arange(8))


# SciPy: the `dist`, `args` and `kwds` of a frozen distribution, in models/notation.py and
# support/fingerprint.py; and how `Normal` holds its parameters, in models/distribution.py.

FROZEN_NAMES = ["dist", "args", "kwds"]


class Renamed:
    """A frozen distribution from a SciPy that has renamed one attribute."""

    __module__ = "scipy.stats._distn_infrastructure"

    def __init__(self, frozen, lost):
        for name in dir(frozen):
            if not name.startswith("_"):
                setattr(self, f"new_{name}" if name == lost else name, getattr(frozen, name))


def test_a_frozen_distribution_shows_its_family_and_parameters():
    frozen = stats.gamma(2, scale=3)
    assert vars(frozen).keys() >= set(FROZEN_NAMES)
    assert Named.of(frozen) == Named("gamma", (2,), {"scale": 3})


@pytest.mark.parametrize("lost", FROZEN_NAMES)
def test_without_them_a_saved_result_keeps_its_curve(lost, tmp_path):
    model = models.Fixed(Renamed(stats.norm(0.2, scale=1.5), lost))
    estimate(model, DATA, samples=4000, seed=1).save(tmp_path / "result")
    curve = load(tmp_path / "result").posterior.predict([-0.5, 0.5])["mean"]
    np.testing.assert_allclose(curve, stats.norm(0.2, 1.5).cdf([-0.5, 0.5]), atol=1e-3)


@pytest.mark.parametrize("lost", FROZEN_NAMES)
def test_without_them_distributions_are_still_told_apart(lost):
    def of(family, loc, scale):
        return fingerprint(Renamed(family(loc, scale=scale), lost))

    assert of(stats.norm, 0, 1) == of(stats.norm, 0, 1)
    others = of(stats.logistic, 0, 1), of(stats.norm, 1, 1), of(stats.norm, 0, 2)
    assert of(stats.norm, 0, 1) not in others


def unmended_normal():
    """What a plain pickle makes of Normal(mu=1, sigma=2)."""
    normal = stats.Normal.__new__(stats.Normal)
    vars(normal).update(vars(stats.Normal(mu=1, sigma=2)))
    return normal


def unpickled(given):
    distribution = Distribution.__new__(Distribution)
    distribution.__setstate__({"_given": given, "_classic": False})
    return distribution


@pytest.mark.parametrize(
    "wrap", [lambda x: x, lambda x: 1 * x + 0, lambda x: stats.Mixture([x])], ids=range(3)
)
def test_a_normal_gets_back_its_parameters(wrap):
    distribution = unpickled(wrap(unmended_normal()))
    assert distribution.cdf(np.array(3.0)) == pytest.approx(stats.norm.cdf(1))


def test_it_does_whatever_scipy_calls_its_attributes():
    normal = unmended_normal()
    outer = 2 * normal
    for part in normal, outer:
        part.__dict__ = {f"{name}_renamed": value for name, value in vars(part).items()}
    unpickled(outer)
    assert type(normal) is stats.Normal


def test_a_standard_normal_stays_standard():
    distribution = pickle.loads(pickle.dumps(Distribution(2 * stats.Normal(), "base")))
    assert distribution.cdf(np.array(2.0)) == pytest.approx(stats.norm.cdf(1))


# openpyxl: a read-only sheet's `_get_source`, in lab/tables/open_workbook.py.


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Dose", "Dead", "Total"], [1, 1, 12], [2, 3, None], [4, 9, None]:
        book.active.append(row)
    book.active.merge_cells("C2:C4")
    book.save(tmp_path / "assay.xlsx")
    return tmp_path / "assay.xlsx"


def test_openpyxl_gives_the_xml_of_a_sheet(workbook):
    assert read_table(workbook).n == 36


def test_without_the_xml_a_workbook_is_refused(workbook, monkeypatch):
    opened = ReadOnlyWorksheet._get_source

    def for_openpyxl_only(sheet):
        if not sys._getframe(1).f_globals["__name__"].startswith("openpyxl"):
            raise AttributeError("_get_source")
        return types.MethodType(opened, sheet)

    monkeypatch.setattr(ReadOnlyWorksheet, "_get_source", property(for_openpyxl_only))
    with pytest.raises(ImportError, match="version of openpyxl"):
        read_table(workbook)


# glibc: the numbers of two settings of `mallopt`, in kernels/heap.py.

FREE_A_BLOCK = """
import ctypes
from permsdask.kernels.heap import reuse_freed_memory

class Info(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_int * 10)]

libc = ctypes.CDLL(None)
libc.mallinfo.restype = Info
libc.malloc.restype = ctypes.c_void_p
reuse_freed_memory()
block = libc.malloc(30_000_000)
libc.free(ctypes.c_void_p(block))
print(libc.mallinfo().counts[8])  # fordblks: the free bytes that it has kept.
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc is tuned.")
def test_glibc_keeps_freed_memory():
    kept = subprocess.check_output([sys.executable, "-c", FREE_A_BLOCK], cwd=CHECKOUT)
    assert int(kept) >= 30_000_000


def test_without_mallopt_nothing_is_tuned(monkeypatch):
    monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", "2.36"))
    monkeypatch.setattr(ctypes, "CDLL", lambda name: object())
    assert heap.reuse_freed_memory.__wrapped__() is None


# click: `exceptions.Exit`, in cli/messages.py. Dask: a client's `loop`, in support/threads.py.


def test_click_exits_by_an_exception():
    assert click.exceptions.Exit(130).exit_code == 130


def test_a_client_shows_its_event_loop():
    from distributed import Client

    assert isinstance(Client.loop, property)
