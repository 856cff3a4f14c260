"""A small Kaldi model in text form, with its HMMs and tree also as plain Python."""

import itertools
import math

import numpy as np

PHONES = ["<eps>", "sil", "ey", "k"]
LEXICON = {"ache": ["ey", "k"], "Cay": ["k", "ey"], "K.": ["k", "ey"]}
SIZE = 39

# Each state is (pdf-class, the self-loop's pdf-class, {next state: probability}).
BAKIS = [(0, 0, {0: 0.6, 1: 0.3, 2: 0.1}), (1, 1, {1: 0.75, 2: 0.25})]
ERGODIC = [(0, 0, {0: 0.5, 1: 0.5}), (1, 1, {0: 0.2, 1: 0.5, 2: 0.3})]
CHAIN = [(0, 1, {0: 0.5, 1: 0.5})]


def topology_text(hmms):
    text = "<Topology>\n"
    for hmm, phones in hmms:
        text += f"<TopologyEntry> <ForPhones> {' '.join(map(str, phones))} </ForPhones>\n"
        for state, (forward, loop, arcs) in enumerate(hmm):
            classes = f"<ForwardPdfClass> {forward} <SelfLoopPdfClass> {loop}"
            text += f"<State> {state} {classes if forward != loop else f'<PdfClass> {loop}'} "
            text += "".join(f"<Transition> {to} {p} " for to, p in arcs.items()) + "</State>\n"
        text += f"<State> {len(hmm)} </State> </TopologyEntry>\n"
    return text + "</Topology>\n"


def gmms_text(num_pdfs, rng):
    """Also each pdf's (weights, means, variances)."""
    text, gmms = f"<DIMENSION> {SIZE} <NUMPDFS> {num_pdfs}\n", []

    def matrix(rows):
        return "[\n" + "\n".join(" ".join(f"{x:.7g}" for x in row) for row in rows) + " ]\n"

    for count in 1 + np.arange(num_pdfs) % 3:
        weights = rng.dirichlet(np.ones(count))
        means, variances = rng.normal(0, 2, (count, SIZE)), rng.uniform(20, 60, (count, SIZE))
        text += (
            f"<DiagGMM> <WEIGHTS> {matrix([weights])} <MEANS_INVVARS> {matrix(means / variances)}"
        )
        text += f"<INV_VARS> {matrix(1 / variances)} </DiagGMM>\n"
        gmms.append((weights, means, variances))
    return text, gmms


class ToyHmm:
    """Pdfs depend on whether the window starts with k, and whether it ends in silence."""

    def __init__(self, width=3, centre=1, chain=False):
        self.width, self.centre = width, centre
        self.hmms = dict.fromkeys((1, 2, 3), CHAIN) if chain else {1: ERGODIC, 2: BAKIS, 3: BAKIS}
        windows = [x for x in itertools.product(range(4), repeat=width) if x[centre]]
        leaves = sorted({self._leaf(x, pdf_class) for x in windows for pdf_class in (0, 1)})
        self._pdfs = {leaf: pdf for pdf, leaf in enumerate(leaves)}
        self.num_pdfs = len(leaves)
        self.tuples = sorted(
            {
                (x[centre], state, self.pdf(x, forward), self.pdf(x, loop))
                for x in windows
                for state, (forward, loop, _) in enumerate(self.hmms[x[centre]])
            }
        )

    def _leaf(self, window, pdf_class):
        return window[self.centre], pdf_class, window[0] == 3, window[-1] in (0, 1)

    def pdf(self, window, pdf_class):
        return self._pdfs[self._leaf(window, pdf_class)]

    def write(self, folder, with_gmms=True):
        def split(phone, pdf_class):
            a, b, c, d = (
                f"CE {self._pdfs[x]}"
                if (x := (phone, pdf_class, *answers)) in self._pdfs
                else "NULL"
                for answers in itertools.product([True, False], repeat=2)
            )
            last = f"SE {self.width - 1} [ 0 1 ]"
            return f"SE 0 [ 3 ] {{ {last} {{ {a} {b} }} {last} {{ {c} {d} }} }}"

        phones = " ".join(
            f"TE -1 2 ( {split(phone, 0)} {split(phone, 1)} )\n" for phone in (1, 2, 3)
        )
        tree = f"{self.width} {self.centre} ToPdf TE {self.centre} 4 ( NULL {phones} )"
        log_probs = [
            0,
            *(math.log(p) for x in self.tuples for p in self.hmms[x[0]][x[1]][2].values()),
        ]
        model = "<TransitionModel> " + topology_text((hmm, [x]) for x, hmm in self.hmms.items())
        model += f"<Tuples> {len(self.tuples)}\n"
        model += "".join(" ".join(map(str, each)) + "\n" for each in self.tuples)
        model += f"</Tuples> <LogProbs> [ {' '.join(map(str, log_probs))} ] </LogProbs>"
        model += " </TransitionModel>\n"
        gmms, self.gmms = gmms_text(self.num_pdfs, np.random.default_rng(0))
        files = {
            "tree": f"ContextDependency {tree} EndContextDependency\n",
            "final.mdl": model + gmms * with_gmms,
            "phones.txt": "".join(f"{x} {i}\n" for i, x in enumerate([*PHONES, "#0", "#1"])),
            "mfcc.conf": "--use-energy=false  # as most recipes have it\n--dither=0\n",
            "lexicon.txt": "".join(f"{word} {' '.join(x)}\n" for word, x in LEXICON.items()),
        }
        folder.mkdir(exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text)
        return folder

    def viterbi(self, phones, scores, transition_scale, self_loop_scale):
        """The cost of the best way through these phones, with Kaldi's scales and reordering."""
        padded = [0] * self.centre + phones + [0] * (self.width - 1 - self.centre)
        # By (phone's place, state to leave next, the loop that may come first).
        tokens = {(0, 0, None): 0.0}
        for frame in scores.tolist():
            candidates = []
            for (place, state, loop), cost in tokens.items():
                if loop:
                    candidates.append(((place, state, loop), cost + loop[1] - frame[loop[0]]))
                if place == len(phones):
                    continue
                window, hmm = padded[place : place + self.width], self.hmms[phones[place]]
                forward, loop_class, arcs = hmm[state]
                stay = arcs[state]
                own_loop = self.pdf(window, loop_class), -self_loop_scale * math.log(stay)
                for to, p in arcs.items():
                    if to != state:
                        step = transition_scale * math.log(p / (1 - stay))
                        step += (
                            self_loop_scale * math.log(1 - stay) + frame[self.pdf(window, forward)]
                        )
                        key = (place + 1, 0) if to == len(hmm) else (place, to)
                        candidates.append(((*key, own_loop), cost - step))
            tokens = dict(sorted(candidates, key=lambda pair: -pair[1]))
        return min((x for key, x in tokens.items() if key[0] == len(phones)), default=math.inf)


def frames_of(toy, phones):
    """Two frames for each state of each phone."""
    windows = [[0, *phones, 0][i : i + 3] for i in range(len(phones))]
    pdfs = [toy.pdf(window, state) for window in windows for state in (0, 0, 1, 1)]
    return 100 * np.eye(toy.num_pdfs, dtype=np.float32)[pdfs]
