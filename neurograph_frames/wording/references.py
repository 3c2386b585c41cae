"""The works that the methods cite."""

_REFERENCES = {
    "Abraham et al., 2014": (
        "Abraham A, Pedregosa F, Eickenberg M, Gervais P, Mueller A, Kossaifi J, Gramfort A,"
        " Thirion B, Varoquaux G (2014). Machine learning for neuroimaging with scikit-learn."
        " Frontiers in Neuroinformatics 8, 14."
    ),
    "Abramian et al., 2021": (
        "Abramian D, Larsson M, Eklund A, Aganj I, Westin C-F, Behjat H (2021). Diffusion-informed"
        " spatial smoothing of fMRI data in white matter using spectral graph filters. NeuroImage"
        " 237, 118095."
    ),
    "Behjat et al., 2016": (
        "Behjat H, Richter U, Van De Ville D, Sörnmo L (2016). Signal-adapted tight frames on"
        " graphs. IEEE Transactions on Signal Processing 64(22), 6017–6029."
    ),
    "Behjat, Westin et al.": (
        "Behjat H, Westin C-F, Ossenkoppele R, Van De Ville D. Signal-adapted decomposition of"
        " graph signals."
    ),
    "Bell and McCaffrey, 2002": (
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression"
        " with multi-stage samples. Survey Methodology 28(2), 169–181."
    ),
    "Chung, 2005": (
        "Chung F (2005). Laplacians and the Cheeger inequality for directed graphs. Annals of"
        " Combinatorics 9(1), 1–19."
    ),
    "Davidson and Flachaire, 2008": (
        "Davidson R, Flachaire E (2008). The wild bootstrap, tamed at last. Journal of"
        " Econometrics 146(1), 162–169."
    ),
    "Desikan et al., 2006": (
        "Desikan RS, Ségonne F, Fischl B, Quinn BT, Dickerson BC, Blacker D, Buckner RL, Dale AM,"
        " Maguire RP, Hyman BT, Albert MS, Killiany RJ (2006). An automated labeling system for"
        " subdividing the human cerebral cortex on MRI scans into gyral based regions of interest."
        " NeuroImage 31(3), 968–980."
    ),
    "Smith and Nichols, 2009": (
        "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of"
        " smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44(1),"
        " 83–98."
    ),
    "Tzourio-Mazoyer et al., 2002": (
        "Tzourio-Mazoyer N, Landeau B, Papathanassiou D, Crivello F, Etard O, Delcroix N, Mazoyer"
        " B, Joliot M (2002). Automated anatomical labeling of activations in SPM using a"
        " macroscopic anatomical parcellation of the MNI MRI single-subject brain. NeuroImage"
        " 15(1), 273–289."
    ),
    "Diedrichsen et al., 2009": (
        "Diedrichsen J, Balsters JH, Flavell J, Cussans E, Ramnani N (2009). A probabilistic MR"
        " atlas of the human cerebellum. NeuroImage 46(1), 39–46."
    ),
    "Freedman and Lane, 1983": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance levels."
        " Journal of Business and Economic Statistics 1(4), 292–298."
    ),
    "Gorgolewski et al., 2011": (
        "Gorgolewski K, Burns CD, Madison C, Clark D, Halchenko YO, Waskom ML, Ghosh SS (2011)."
        " Nipype: a flexible, lightweight and extensible neuroimaging data processing framework in"
        " Python. Frontiers in Neuroinformatics 5, 13."
    ),
    "Hammond et al., 2011": (
        "Hammond DK, Vandergheynst P, Gribonval R (2011). Wavelets on graphs via spectral graph"
        " theory. Applied and Computational Harmonic Analysis 30(2), 129–150."
    ),
    "Johnson, 1978": (
        "Johnson NJ (1978). Modified t tests and confidence intervals for asymmetrical populations."
        " Journal of the American Statistical Association 73(363), 536–544."
    ),
    "Nichols and Holmes, 2002": (
        "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional"
        " neuroimaging: a primer with examples. Human Brain Mapping 15(1), 1–25."
    ),
    "Shuman et al., 2015": (
        "Shuman DI, Wiesmeyr C, Holighaus N, Vandergheynst P (2015). Spectrum-adapted tight graph"
        " wavelet and vertex-frequency frames. IEEE Transactions on Signal Processing 63(16),"
        " 4223–4235."
    ),
    "Clifford et al., 1989": (
        "Clifford P, Richardson S, Hémon D (1989). Assessing the significance of the correlation"
        " between two spatial processes. Biometrics 45(1), 123–134."
    ),
    "Weinstein et al., 2021": (
        "Weinstein SM, Vandekar SN, Adebimpe A, Tapera TM, et al. (2021). A simple"
        " permutation-based test of intermodal correspondence. Human Brain Mapping 42(16),"
        " 5175–5187."
    ),
    "Wilke and Schmithorst, 2006": (
        "Wilke M, Schmithorst VJ (2006). A combined bootstrap/histogram analysis approach for"
        " computing a lateralization index from neuroimaging data. NeuroImage 33(2), 522–530."
    ),
}


def references_in(text: str) -> list[str]:
    return [reference for key, reference in _REFERENCES.items() if key in text]
