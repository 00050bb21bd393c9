# 100 UAVs and 1,000 targets, with the default's 15 or so measurements of each target.
/**:
  ros__parameters:
    num_uavs: 100
    num_targets: 1000
    area_width: 50.0
    area_length: 100.0
    radar_range: 12.0
