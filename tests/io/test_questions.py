import pickle

from pendula.errors import Argument
from pendula.io import Candidate, Question


def test_a_question_lists_each_candidate_with_its_sample_total_and_flag():
    candidates = [
        Candidate("'ill'", (Argument("columns", {"cases": "ill"}),), ("3", "4"), 1200),
        Candidate("'off sick'", (Argument("columns", {"cases": "off sick"}), Argument("counts", "new"))),
    ]
    question = pickle.loads(pickle.dumps(Question("a.csv: which?", candidates)))
    assert str(question).splitlines() == [
        "a.csv: which? Choose one:",
        "  'ill' (3, 4, ...; 1,200 in all): --columns cases=ill",
        "  'off sick': --columns \"cases=off sick\" --counts new",
    ]
    assert (question.argument, question.candidates) == ("columns", tuple(candidates))
