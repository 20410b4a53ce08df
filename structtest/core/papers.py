"""The source of each procedure, by the name that its results carry.

This is the only such list. It is in `core`, and not among the records of `structtest.methods`,
because a result cites its procedure. docs/references.md has the full entries.
"""

PAPERS = {
    "star": "Lei, Ramdas and Fithian 2021",
    "ifwer": "Duan, Ramdas and Wasserman 2020",
    "adapt": "Lei and Fithian 2018",
    "bh": "Benjamini and Hochberg 1995",
    "by": "Benjamini and Yekutieli 2001",
    "storey": "Storey, Taylor and Siegmund 2004",
    "bonferroni": "Bonferroni 1936",
    "sidak": "Sidak 1967",
    "holm": "Holm 1979",
    "hochberg": "Hochberg 1988",
    "hommel": "Hommel 1988",
    "ihw": "Ignatiadis and Huber 2021",
    "forward_stop": "G'Sell, Wager, Chouldechova and Tibshirani 2016",
    "strong_stop": "G'Sell, Wager, Chouldechova and Tibshirani 2016",
    "tail_stop": "G'Sell, Wager, Chouldechova and Tibshirani 2016",
    "alpha_thresholding": "G'Sell, Wager, Chouldechova and Tibshirani 2016",
    "alpha_investing": "Foster and Stine 2008",
    "accumulation_test": "Li and Barber 2017",
    "selective_seqstep": "Barber and Candes 2015",
    "adaptive_seqstep": "Lei and Fithian 2016",
    "sabha": "Li and Barber 2019",
    "yekutieli": "Yekutieli 2008",
    "lynch_guo": "Lynch and Guo 2016",
    "meinshausen": "Meinshausen 2008",
    "inheritance": "Goeman and Finos 2012",
    "treebh": "Bogomolov, Peterson, Benjamini and Sabatti 2021",
    "dagger": "Ramdas, Chen, Wainwright and Jordan 2019",
    "scr_dag": "Lynch 2014",
    "bh_dag": "Lynch 2014",
    "dag_fwer": "Meijer and Goeman 2015",
    "structured_holm": "Meijer and Goeman 2016",
    "focused_bh": "Katsevich, Sabatti and Bogomolov 2023",
}


def cited(method: str) -> str:
    """Return a procedure's name with its source in brackets, or the name alone if it has none."""
    if method not in PAPERS:
        return method
    return f"{method} ({PAPERS[method]})"
