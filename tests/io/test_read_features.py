"""One small table, as each pipeline would write it."""

import gzip
import io
import lzma
import sys
import zipfile

import biom
import h5py
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesmaze as bmz
from bayesmaze._core import limits

IDS = ["10317.000001010", "10317.000001100", "007"]
COUNTS = pd.DataFrame([[5, 0, 1, 0], [2, 7, 0, 3], [0, 1, 4, 9]], IDS, [f"OTU_{j}" for j in "1234"])
STEM = "k__Bacteria;p__P;c__C;o__O;f__F"
LINEAGES = [f"{STEM};g__A;s__a", f"{STEM};g__A;s__b", f"{STEM};g__B;s__", f"{STEM};g__;s__"]
GENERA = pd.DataFrame(
    [[5, 1, 0], [9, 0, 3], [1, 4, 9]],
    IDS,
    [f"{STEM};{g}" for g in ("g__A", "g__B", "unclassified")],
)
PACKINGS = {"": bytes, ".gz": gzip.compress, ".xz": lzma.compress}
SEQUENCES = [letter * 40 for letter in "ACGT"]


def as_biom():
    notes = [{"taxonomy": lineage.split(";")} for lineage in LINEAGES]
    return biom.Table(COUNTS.T.to_numpy(), list(COUNTS), IDS, notes, type="OTU table")


def hdf5():
    with h5py.File(content := io.BytesIO(), "w") as file:
        as_biom().to_hdf5(file, "a test")
    return content.getvalue()


def artifact(kind="FeatureTable[Frequency]", member="feature-table.biom", padding=b""):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("uuid/metadata.yaml", f"uuid: uuid\ntype: {kind}\n")
        archive.writestr(f"uuid/data/{member}", hdf5())
        archive.writestr("../outside.txt", padding)
    return content.getvalue()


def by_feature(corner, **annotations):
    return COUNTS.T.assign(**annotations).to_csv(sep="\t", index_label=corner)


def shared(label):
    rows = COUNTS.to_csv(sep="\t", header=False, lineterminator="\t\n").splitlines(keepends=True)
    return "".join(f"{label}\t" + row.replace("\t", "\t4\t", 1) for row in rows)


MOTHUR = "label\tGroup\tnumOtus\t" + "\t".join(COUNTS) + "\t\n"
WITH_LINEAGES = {
    "json.biom": as_biom().to_json("a test"),
    "hdf5.biom": hdf5(),
    "table.qza": artifact(),
    "classic.txt": as_biom().to_tsv("taxonomy", "taxonomy", "; ".join),
    "consensus.txt": by_feature("#OTU ID", ConsensusLineage=[f"Root;{x}" for x in LINEAGES]),
    "ranks.tsv": by_feature(
        "",
        **dict(
            zip(["Kingdom", "Phylum", "Class", "Order", "Family"], STEM.split(";"), strict=True)
        ),
        Genus=["g__A", "g__A", "g__B", "NA"],
    ),
}
FILES = WITH_LINEAGES | {
    "final.shared": MOTHUR + shared("0.03"),
    "exported.tsv": "# Constructed from biom file\n" + by_feature("#OTU ID"),
    "ampliseq.tsv": by_feature("ASV_ID", sequence=SEQUENCES),
    "final.count_table": COUNTS.T.assign(total=COUNTS.sum())[["total", *IDS]].to_csv(
        sep="\t", index_label="Representative_Sequence"
    ),
    "rows.csv": COUNTS.to_csv(index_label="sample"),
    "bracken.tsv": "name\ttaxonomy_id\ttaxonomy_lvl\t"
    + "\t".join(f"{sample}_num\t{sample}_frac" for sample in IDS)
    + "".join(
        f"\n{name}\t9\tS\t" + "\t".join(f"{n}\t0.25" for n in COUNTS[name]) for name in COUNTS
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.txt", packing="", **options):
        content = content if isinstance(content, bytes) else content.encode()
        (path := tmp_path / (name + packing)).write_bytes(PACKINGS[packing](content))
        return bmz.read_features(path, **options).rename_axis(None)

    return read


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_table(read, name, packing):
    assert_frame_equal(read(FILES[name], name, packing), COUNTS)


def test_an_artifact_is_never_unpacked_to_disk(tmp_path, monkeypatch):
    (folder := tmp_path / "inside").mkdir()
    monkeypatch.chdir(folder)
    (path := folder / "table.qza").write_bytes(artifact())
    bmz.read_features(path)
    assert set(tmp_path.rglob("*")) == {folder, path}


@pytest.mark.parametrize("name", WITH_LINEAGES)
def test_features_are_summed_to_a_rank(read, name):
    assert_frame_equal(read(FILES[name], name, rank="genus"), GENERA)


def test_lineages_can_be_the_features_names(read):
    table = COUNTS.set_axis(LINEAGES, axis=1)
    assert_frame_equal(read(table.to_csv(index_label="index"), rank="genus"), GENERA)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("short_header", [False, True])
def test_dada2(read, transposed, short_header):
    table = COUNTS.set_axis(SEQUENCES, axis=1).set_axis(["F3D0", "F3D1", "Mock"])
    style = {"sep": " ", "index_label": False} if short_header else {}
    assert_frame_equal(read((table.T if transposed else table).to_csv(quoting=2, **style)), table)


CLADES = {"k__B": (89.5, 80), "k__B|g__A": (59.5, 80), "k__B|g__B": (30, 0)}
CLADES |= {
    "k__B|g__A|s__a": (59.5, 80),
    "k__B|g__A|s__a|t__1": (59.5, 80),
    "k__B|g__B|s__b": (30, 0),
    "k__B|g__B|s__b|t__2": (30, 0),
}


@pytest.mark.parametrize(
    ("head", "extra", "mark"),
    [
        ("#mpa_vJun23\nclade_name\tA\tB\n", "", "|"),
        ("#mpa_v30\nclade_name\tNCBI_tax_id\tA\tB\n", "\t2", "|"),
        ("ID\tA\tB\n#SampleID\tMetaphlan2_Analysis\tMetaphlan2_Analysis\n", "", "|"),
        ("taxon\tA\tB\n", "", ";"),
    ],
)
def test_nested_ranks_are_never_read_together(read, head, extra, mark):
    text = head + "".join(f"{name}{extra}\t{a}\t{b}\n" for name, (a, b) in CLADES.items())
    text = text.replace("|", mark)
    for rank, wanted in {None: "s__", "genus": "g__", "strain": "t__"}.items():
        want = {
            name.replace("|", mark): list(values)
            for name, values in CLADES.items()
            if name.split("|")[-1].startswith(wanted)
        }
        assert read(text, rank=rank).to_dict("list") == want


def test_a_profiles_unnamed_reads_are_kept_but_not_its_rounding(read):
    rows = {"UNCLASSIFIED": 10, "k__B": 90, "k__B|f__E": 30.00001, "k__B|f__E|g__A": 30}
    rows |= {"k__B|f__F": 60, "k__B|f__F|x__Clade": 45, "k__B|f__F|x__Clade|g__B": 45}
    rows |= {"k__B|f__F|x__Clade|g__B|x__Group": 5}
    text = "clade_name\tA\n" + "".join(f"{name}\t{share}\n" for name, share in rows.items())
    assert read(text, rank="genus").loc["A"].to_dict() == {
        "UNCLASSIFIED": 10,
        "k__B|f__E|g__A": 30,
        "k__B|f__F|unclassified": 15,
        "k__B|f__F|x__Clade|g__B": 45,
    }


def test_functions_split_by_taxon_give_their_totals(read):
    text = "# Pathway\tA\tB\nUNMAPPED\t1\t2\nPWY\t5\t6\nPWY|g__A.s__a\t4\t6\n"
    assert read(text).to_dict("list") == {"UNMAPPED": [1, 2], "PWY": [5, 6]}


def test_columns_that_describe_samples_are_named_when_left_out(read):
    text = "index,k__B;p__P,Unassigned,Archaea,age\nA,1,2,3,40\nB,4,5,6,50\n"
    with pytest.warns(bmz.BayesmazeWarning, match="columns 'age' are not lineages"):
        assert list(read(text, rank="phylum").sum(axis=1)) == [6, 15]


def test_a_short_lineage_that_holds_only_the_unnamed_reads_is_kept(read):
    assert read("taxon\tA\tB\nk__B\t1\t9\nk__B;g__A\t5\t2\n").shape == (2, 2)


@pytest.mark.parametrize(
    "text",
    [
        "#mpa_v30\n#SampleID\tMetaphlan_Analysis\n"
        "#clade_name\tNCBI_tax_id\trelative_abundance\tadditional_species\n"
        "k__B\t2\t100.0\t\nk__B|s__a\t2|7\t60.0\t\nk__B|s__b\t2|8\t40.0\tk__B|s__c\n",
        "#mpa_v30\n#/bin/metaphlan gut.fastq -o gut.txt\n#SampleID\tMetaphlan_Analysis\n"
        "#clade_name\tNCBI_tax_id\trelative_abundance\tadditional_species\n"
        "k__B\t2\t100.0\t\nk__B|s__a\t2\t60.0\t\nk__B|s__b\t2\t40.0\t\n",
        "name\ttaxonomy_id\ttaxonomy_lvl\tkraken_assigned_reads\tadded_reads\tnew_est_reads\t"
        "fraction_total_reads\n"
        "E. coli\t562\tS\t50\t10\t60\t0.6\nB. fragilis\t817\tS\t40\t0\t40\t0.4\n",
    ],
)
def test_one_samples_profile_is_named_for_its_file(read, text):
    table = read(text, "S1.tsv", ".xz")
    assert (list(table.index), table.to_numpy().tolist()) == (["S1"], [[60, 40]])


def test_mothurs_labels_are_read_one_at_a_time(read):
    text = MOTHUR + shared("0.03") + "0.10\tA\t2\t6\t1\n"
    with pytest.raises(bmz.InputError, match=r"'0.03', '0.10'.*rank="):
        read(text)
    assert_frame_equal(read(text, rank="0.03"), COUNTS)
    assert read(text, rank="0.10").to_dict("index") == {"A": {"OTU_1": 6, "OTU_2": 1}}


def test_a_column_added_to_mothurs_table_moves_nothing(read):
    text = "label\tGroup\tnumOtus\tOtu1\tnote\n0.03\tA\t1\t15\tok\n0.03\tB\t1\t4\tok\n"
    assert read(text)["Otu1"].to_dict() == {"A": 15, "B": 4}


def test_names_that_settle_nothing_need_the_options(read):
    text = "analyte,a,b\nIL-6,1,2\nTNF,3,4\n"
    assert list(read(text).index) == list(read(text, transposed=True)) == ["IL-6", "TNF"]
    assert list(read("x,tube\n1,11\n2,12\n", sample_id="tube").index) == ["11", "12"]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (artifact("FeatureData[Taxonomy]", "taxonomy.tsv"), {}, r"type 'FeatureData\[Taxonomy\]'"),
        (artifact()[:-30], {}, "damaged"),
        (hdf5()[:3000], {}, "cannot be read as a BIOM"),
        ('{"a": 1}', {}, "cannot be read as a BIOM"),
        (hdf5(), {"decimal": ","}, "decimal=',' does not apply"),
        (hdf5(), {"transposed": True}, "does not apply"),
        (hdf5(), {"sample_id": "tube"}, "no column 'tube'"),
        (hdf5(), {"rank": "genera"}, "rank must be"),
        (hdf5(), {"rank": "strain"}, "Its ranks are 'kingdom'.*'species'"),
        (FILES["exported.tsv"], {"rank": "genus"}, "needs lineages"),
        (FILES["bracken.tsv"], {"rank": "genus"}, "at 'species'"),
        (FILES["exported.tsv"].replace("\t9", "\tND"), {}, "'OTU_4' has 'ND' in sample '007'"),
        (FILES["exported.tsv"].replace("OTU_2", "OTU_1"), {}, "more than once: 'OTU_1'"),
        ("x,y\n1,2\n3,4\n", {}, "sample_id="),
        (hdf5(), {"rank": 0}, "counting from 1"),
        ("OTU\tSize\tTaxonomy\nOtu1\t9\tBacteria(100);\n", {}, "none is a sample"),
        ("M1_1\tBacteria(100);\nM1_2\tBacteria(99);\n", {}, "none is a sample"),
        ("Feature ID\tTaxon\tConfidence\na\tk__B\t0.9\n", {}, "none is a sample"),
        ("Representative_Sequence\ttotal\nM1_1\t9\n", {}, "none is a sample"),
        ("#Compressed Format: groupIndex,abundance\n#1,A\n", {}, "compress=f"),
        ("taxlevel\ttaxon\tdaughterlevels\tA\n0\tRoot\t1\t9\n", {}, "summary of a taxonomy"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_refusal_names_the_cause(read, content, options, cause):
    with pytest.raises(bmz.InputError, match=f"table.txt: .*{cause}"):
        read(content, **options)


def test_what_an_artifact_expands_to_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(bmz.InputError, match="expands to more than 100,000 bytes"):
        read(artifact(padding=bytes(100_000)))


def test_biom_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "biom", None)
    with pytest.raises(bmz.InputError, match=r"bayesmaze\[biom\]"):
        read(FILES["json.biom"])


@pytest.mark.parametrize(
    ("name", "shape", "total"),
    [
        ("qiime_classic_taxonomy.txt", (33, 300), 2236),
        ("qiime2_table.qza", (34, 770), 153884),
        ("biom1_json.biom", (6, 5), 27),
        ("biom2_hdf5.biom", (6, 5), 27),
        ("metaphlan3_merged.txt", (6, 16), 600),
    ],
)
def test_real_files(shared_data, name, shape, total):
    table = bmz.read_features(path := shared_data / "formats" / name)
    assert (table.shape, table.sum(axis=None)) == (shape, pytest.approx(total))
    if name.endswith(".qza"):
        metadata = bmz.read_table(path.with_name("qiime2_metadata.tsv"))
        assert sorted(metadata["sample-id"]) == sorted(table.index)
    else:
        phyla = bmz.read_features(path, rank="phylum")
        assert list(phyla.sum(axis=1)) == pytest.approx(list(table.sum(axis=1)))
