"""List the few words that tell where a sentence or a token ends. All are in lower case."""

TITLES = frozenset("mr mrs ms dr prof st mt messrs gen gov sen rep rev hon capt col lt sgt sr fr vs cf".split())
MONTHS = frozenset("jan feb mar apr jun jul aug sep sept oct nov dec".split())
ABBREVIATIONS = (
    TITLES
    | MONTHS
    | frozenset(
        """
        al approx assn ave blvd ca ch co corp dept ed eds eq eqs esp est etc fig figs ft govt hr hrs ibid inc incl jr
        lb lbs ltd max min misc nos nr oz ph pp rd ref refs resp sec sp spp sq tel univ viz vol vols wt yr yrs
        """.split()
    )
)
# With a capital, these begin a sentence even after an abbreviation.
OPENERS = frozenset(
    """
    a after also although an and as at because before but for he her here his how however i if in it its meanwhile my
    now on our she so some still that the their then there these they this those thus today we what when where which
    while who why yet you your
    """.split()
)
PRONOUNS = frozenset("me you him her it us them".split())
# A hyphen after one of these does not split its word, and neither does that of `e-` before one of the others.
PREFIXES = """
    anti auto bi co counter cross de ex extra hyper inter intra micro mid mini multi neo non over post pre pro pseudo
    quasi re semi sub super tri ultra un
    """.split()
AFTER_E = "mail book commerce learning reader business cigarette sport bike".split()
