# Rscript rivals.R FOLDER TOOL...   For each N.csv in FOLDER, whose first half of columns is the
# reference, writes N.TOOL with the sign of each feature's discovery at an FDR of 0.1, or 0.
tools <- list(
  limma = function(x, design, group) {
    if (min(x) >= 0) {
      reads <- edgeR::DGEList(x)[edgeR::filterByExpr(x, design), ]
      x <- limma::voom(edgeR::calcNormFactors(reads), design)
    }
    found <- limma::topTable(limma::eBayes(limma::lmFit(x, design)), 2, Inf)
    found[c("logFC", "adj.P.Val")]
  },
  edgeR = function(x, design, group) {
    reads <- edgeR::calcNormFactors(edgeR::DGEList(x)[edgeR::filterByExpr(x, design), ])
    test <- edgeR::glmQLFTest(edgeR::glmQLFit(edgeR::estimateDisp(reads, design), design), 2)
    edgeR::topTags(test, Inf)$table[c("logFC", "FDR")]
  },
  DESeq2 = function(x, design, group) {
    fit <- DESeq2::DESeq(DESeq2::DESeqDataSetFromMatrix(x, data.frame(group), ~group), quiet = TRUE)
    as.data.frame(DESeq2::results(fit))[c("log2FoldChange", "padj")]
  },
  LinDA = function(x, design, group) {
    fit <- MicrobiomeStat::linda(x[rowSums(x > 0) > 2, ], data.frame(group), "~group", "count", verbose = FALSE)
    fit$output[[1]][c("log2FoldChange", "padj")]
  },
  Wilcoxon = function(x, design, group) {
    shares <- prop.table(x[rowSums(x > 0) > 2, ], 2)
    p <- apply(shares, 1, function(y) wilcox.test(y ~ group, exact = FALSE)$p.value)
    data.frame(apply(shares, 1, function(y) cov(rank(y), design[, 2])), p.adjust(p, "BH"))
  }
)

arguments <- commandArgs(TRUE)
for (path in Sys.glob(file.path(arguments[1], "*.csv"))) {
  x <- as.matrix(read.csv(path, row.names = 1))
  group <- factor(rep(c("a", "b"), each = ncol(x) / 2))
  for (name in arguments[-1]) {
    found <- tools[[name]](x, model.matrix(~group), group)
    signs <- sign(found[[1]]) * (found[[2]] <= 0.1)
    write.csv(data.frame(signs, row.names = rownames(found)), sub("csv$", name, path))
  }
}
