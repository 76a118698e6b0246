"""The price of independence, from loose to tight timetables: `python -m benchmarks.engines_price`."""

from benchmarks.engine_networks import country, grid, stopping_line
from propagation.engines import propagate


def main() -> None:
    networks = {f"grid, {buffer_s} s buffers": grid(buffer_s=buffer_s) for buffer_s in (240, 120, 60, 30, 15)}
    networks |= {
        f"stopping line, {buffer_s} s buffers": stopping_line(30, buffer_s) for buffer_s in (300, 120, 60)
    }
    networks["four mixed lines"] = country(400)
    print("| Network | Order | Simulated mean delay | Independent | With memory |")
    print("| --- " * 5 + "|")
    for order in ("fixed", "pairwise"):
        for name, network in networks.items():
            truth_s = propagate(network, order=order, runs=4000).mean_delay_s.mean()
            cells = [name, order, f"{truth_s:.0f} s"]
            for independent in (True, False):
                result = propagate(network, engine="analytic", order=order, independent=independent)
                warned = any("tight" in note for note in result.notes)
                cells.append(f"{result.mean_delay_s.mean() / truth_s - 1:+.0%}{', warned' * warned}")
            print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
