"""Seeded random PRISM models, with the properties that take more than one solution."""

import random

PROPERTIES = """// Each is asked by its name.
const double opens = 0.7;
const double closes = 2*opens + 0.5;
label "risky" = "goal" | y=2;
"window": P=? [ F[opens,closes] "goal" ];
"later": P=? [ F>=opens "goal" ];
"until_window": P=? [ "allowed" U[opens,closes] "goal" ];
"until_later": P=? [ "allowed" U>=opens "goal" ];
"until_at": P=? [ "allowed" U[opens,opens] "goal" ];
"safe": P=? [ G<=closes !"risky" ];
"safe_window": P=? [ G[opens,closes] !"goal" ];
"safe_later": P=? [ G>=opens !"goal" ];
"always": P=? [ G !"goal" ];
"cost": R{"cost"}=? [ F "goal" ];
"""
SIZE = 3


class RandomChain:
    """`moves` holds each transition's source, target, rate and impulse. A state is a pair, and starts at (0, 0)."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.states = [(x, y) for x in range(SIZE) for y in range(SIZE)]
        self.moves = [
            (source, target, draw.choice([0.1, 0.6, 2.5]), draw.choice([0, 0, 3]))
            for source in self.states
            for target in draw.sample(self.states, draw.choice([0, 2, 2, 3, 3, 3]) if any(source) else 3)
        ]
        self.goal = draw.sample(self.states, 2)
        self.barred = draw.sample(self.states[1:], 2)

    def text(self):
        def at(states):
            return " | ".join(f"(x={x} & y={y})" for x, y in states)

        commands = "".join(
            f"  [{'paid' * bool(impulse)}] {at([source])} -> {rate} : (x'={x}) & (y'={y});\n"
            for source, (x, y), rate, impulse in self.moves
        )
        return (
            f"ctmc\nmodule m\n  x : [0..{SIZE - 1}];\n  y : [0..{SIZE - 1}];\n{commands}  [paid] false -> 1 : true;\n"
            f'endmodule\nlabel "goal" = {at(self.goal)};\nlabel "allowed" = !({at(self.barred)});\n'
            'rewards "cost"\n  x>0 : x+y/2;\n  [paid] true : 3;\nendrewards\n'
        )
