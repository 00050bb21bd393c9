"""Scenes of short simulated runs."""

from uav_tracking.config.parameters import make_config
from uav_tracking.outputs import Outputs
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation


def simulated(**values):
    """The last scene, the chart and the bounds."""
    source = Simulation(make_config({"steps": 5} | values))
    config, outputs = source.run_info.config, Outputs(source.run_info)
    swarm = Swarm(config)
    for scans, truth in steps_of(source):
        outputs.add(swarm.step(scans, truth))
    poses = {uav: source.pose(uav, config.steps - 1) for uav in range(config.num_uavs)}
    picture = outputs.picture(poses)
    return picture.scene, picture.chart, source.run_info.bounds
