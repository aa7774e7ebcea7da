"""Proven optima, by branch and bound (not in the paper).

One best-first search serves all goals. The relaxation at each node is a real lifting:

- For concentration, or the strength alone with a coherent input or target, it is that of Eq. (23),
  which is by far the fastest. Without coupling it lifts one sign for each element.
- For any other question with a coherent target, several input modes and at most four outputs (or K,
  if that is more), it has a backward wave from every output, and so knows the total power too.
- Otherwise it is that of "tightest", but with the single reference mode of Eq. (39) if there are
  more than three input modes, or if the search branches on the output.

Each node gets a warm start from its parent, and its solve stops once it is clear whether the node
can beat the best design. The multipliers also bound each element in each state, which fixes some
elements without branching. The last 13 free elements are enumerated under the threshold. A node
whose fixed elements lie near a pole of the network gets no certificate, and is split further.

There are no triangle inequalities. They need the sign of each incident wave to be certified first,
which takes about as long as a whole proof and mostly fails in rich scattering.
"""
