"""No vehicle here: batch jobs choose when to start and how many nodes to take, to level a cluster.

python examples/compute_jobs.py

A row's arrival and departure are the job's release and deadline, and energy_kwh is its work.
"""

from pathlib import Path

import numpy as np

import valleyfill

NODE_KW = 0.5


class Job(valleyfill.MenuAgent):
    def profiles(self):
        job, horizon = self.vehicle, self.horizon
        work = job.energy_kwh / horizon.slot_hours
        for nodes in range(int(job.get("min_nodes", 1)), int(job.max_kw / NODE_KW) + 1):
            kw = nodes * NODE_KW
            run = np.minimum(kw, work - np.arange(0, work, kw))
            for start in range(job.window.start, job.window.stop - len(run) + 1):
                profile = np.zeros(horizon.slots)
                profile[start : start + len(run)] = run
                yield profile


if __name__ == "__main__":
    jobs = Path(__file__).with_name("jobs.csv")
    result = valleyfill.run(agent=Job, mix="Job", fleet=jobs, households=0, method="fast")
    print(f"peak if each job starts at once: {result.summary['uncontrolled_peak_kw']:.1f} kW")
    print(f"peak when levelled:              {result.summary['peak_kw']:.1f} kW")
