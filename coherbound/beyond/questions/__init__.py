"""A question of one's own, with a design, a bound and a proof (not in the paper).

Every question has one normal form, in which N, D and G are linear in some powers, in the number of
elements in a state, and in the constant 1:

    maximise  min_k N_k / D   such that   G_l ≥ 0

`expressions` builds that form, and `question` holds and evaluates it. `waves` finds the fewest
waves that give the powers. `designs` searches on those waves, `relaxation` bounds them, and `tree`
runs branch and bound with both. `answer` states the result and checks it.
"""
