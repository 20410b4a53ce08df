"""What is known about particular programs' files. Headings are given as `key` spells them."""

import re

# --- Tables of values ---

# The ids of rows that are no features.
TALLIES = (
    r"__\w+|N_(unmapped|multimapping|noFeature|ambiguous)"  # HTSeq, STAR
    r"|UNMAPPED|UNINTEGRATED|UNGROUPED|UNCLASSIFIED|UNKNOWN|\*"  # HUMAnN, MetaPhlAn, samtools
    r"|(?i:(grand )?totals?|sum|library[ _]?size|total[ _]?(reads|counts))"
    r"|(?i:rev_|con__|decoy_|contam_|cont_).*"  # MaxQuant, FragPipe
)

# Columns that flag such rows.
EXCLUDING = ("reverse", "potentialcontaminant", "contaminant", "onlyidentifiedbysite", "decoy")

# Columns of numbers that describe a sample, or a feature, and are no measurements.
NOT_FEATURE_COLUMNS = ("label", "numotus", "numasvs", "total", "totalreads", "librarysize")
NOT_SAMPLE_COLUMNS = ("chr", "start", "end", "strand", "length", "effectivelength", "ncbitaxid")

# Where a sample has several columns, the best kind first. A count of spectra is no amount.
PREFERRED_BLOCKS = (
    r"\b(max)?lfq",
    "intensity corrected",
    "abundances? normali[sz]ed",
    "^(?!.*(intensit|abundance|spectr|peptide|psm|ms ms)).*(count|num)",
    "^(?!.*count).*(intensit|abundance|quantity|area)",
)

# The column of ids in a sample sheet, with the likeliest first.
SAMPLE_IDS = ("sampleid", "sample", "samplename", "id", "run", "sampleids", "samples")

# --- Any table ---

# Words that show a row to be the header.
HEADINGS = {
    "p",
    "pvalue",
    "pval",
    "id",
    "gene",
    "term",
    "parent",
    "child",
    "node",
    "featureid",
    "sampleid",
    "otuid",
}
ANNOTATION_ROWS = ("#q2:", "#!{")  # QIIME 2 and Perseus put these under the header
ROLE = re.compile(r"(Factor|Response|Block|Component) \d+")  # Design-Expert puts these above it

# --- Designed experiments ---

# Columns that number or describe the runs, and are neither factors nor responses.
BOOKKEEPING = re.compile(
    r"(std|standard|run|exp|experiment|trial)(order|no|number)?|runno\w+"
    r"|(center|centre)pt|pttype|spacetype|pattern"
)
REPLICATES = ("rep", "reps", "replicate", "replicates", "replication")
BLOCKS = ("block", "blocks", "blk", *REPLICATES)
WHOLE_PLOTS = ("wholeplot", "wholeplots", "wp", "mainplot")

# Design-Expert writes the factor Temp as A:Temp.
LETTERED = re.compile(r"(?P<letter>[A-Za-z]):\s*(?P<name>.+)")

# --- Tables of tests ---

# Columns of raw p-values: surely, likely, and perhaps. The last is sought in the whole heading.
RAW_P = ("pvalue", "pval", "p", "pvalues", "pvals", "puncorrected", "rawp", "praw", "prt", "prf")
MAYBE_RAW_P = re.compile(r"pval.*|.*pval(ue)?|(classic|elim|weight|weight01)(fisher|ks)?")
P_AS_A_WORD = re.compile(r"(?i)(?<![a-z0-9])(p|pvals?|p.?values?|pr\(>.*\))(?![a-z0-9])")

# Columns that hold something else than the raw p-values of interest.
LOG_P = re.compile(
    r".*(log(10|2|e)?|ln)(of)?p(val(ue)?)?|(neg|minus|m)?log(10)?.*pval(ue)?|pval(ue)?m?log(10)?|lp"
)
ADJUSTED = re.compile(r"(?<!un)adj|(?<!un)correct|fdr|fwer|qval|^q$|bonf|benjamini|holm|sidak|bh$")
NOT_A_P = re.compile("rank|log|old")
INTERCEPT = re.compile("intercept|^cons(t|tant)?$")

# Columns of ids, and of names to show beside them, with the likeliest first.
IDS = (
    *("id", "goid", "termid", "go", "featureid", "feature", "geneid", "gene", "otuid", "otu"),
    *("asv", "node", "label", "term", "lineage", "cladename", "taxon", "symbol", "name"),
)
NAMES = ("symbol", "genesymbol", "genename", "name", "termname", "description", "heading")

# In a long table, columns that say which term of a model a row tests.
MODEL_TERMS = (
    *("test", "term", "coef", "coefficient", "covariate", "variable", "parameter", "predictor"),
    *("effect", "metadata"),
)
MAIN_TERM = {"test": "ADD"}  # PLINK and REGENIE list the covariates' tests beside the variant's

# The status of a row whose p-value is a placeholder.
NOT_TESTED = re.compile(r"not?test(ed)?|untested|lowdata|hidata|fail(ed)?|filtered|skipped")

# Columns that describe an estimate.
STANDARD_ERROR = re.compile(r"(lfc|beta)?(se|stderr|stderror|standarderror)(beta)?")
FOLD_CHANGE = re.compile(r"log\d*(fc|fold|ratio)(?!.*se$)|^lfc(?!se)|avgdiff|diffbtw")

# --- Hierarchies ---

# The two columns of a list of edges.
PARENTS = ("parent", "parentid", "from", "source")
CHILDREN = ("child", "childid", "to", "target", "node", "id")

# A taxonomy has a column of whole lineages, or a column for each rank.
LINEAGES = ("taxon", "taxonomy", "lineage")
_ABOVE_PHYLUM = ("domain", "superkingdom", "kingdom")
RANKS = (*_ABOVE_PHYLUM, "phylum", "class", "order", "family", "genus", "species")
