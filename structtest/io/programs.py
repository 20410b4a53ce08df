"""What is known about particular programs' files. Headings are given as `key` spells them."""

import re

# Tables of values
TALLY_ROWS = re.compile(
    r"__\w+|N_(unmapped|multimapping|noFeature|ambiguous)"  # HTSeq, STAR
    r"|UNMAPPED|UNINTEGRATED|UNGROUPED|UNCLASSIFIED|UNKNOWN|\*"  # HUMAnN, MetaPhlAn, samtools
    r"|(?i:(grand )?totals?|sum|library[ _]?size|total[ _]?(reads|counts))"
    r"|(?i:rev_|con__|decoy_|contam_|cont_).*"  # MaxQuant, FragPipe
)
EXCLUDING_COLUMNS = (
    "reverse",
    "potentialcontaminant",
    "contaminant",
    "onlyidentifiedbysite",
    "decoy",
)
NOT_FEATURE_COLUMNS = ("label", "numotus", "numasvs", "total", "totalreads", "librarysize")
NOT_SAMPLE_COLUMNS = ("chr", "start", "end", "strand", "length", "effectivelength", "ncbitaxid")
PREFERRED_BLOCKS = ("lfq", "count", "numreads", "num")  # where a sample has several columns
SAMPLE_IDS = ("sampleid", "sample", "samplename", "id", "run", "sampleids", "samples")

# Any table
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
