# Twelve UAVs over 2 km by 3 km, 40 unnamed vehicles, and three thin radios that lose packets.
#
# The radar follows the marine radar of NTNU's Autoferry sensor fusion data set (CC0). Against the
# boats with GNSS in scenarios 2 and 16, that one reaches about 500 m, has noise of 4-6 m and
# 0.080-0.096 rad, detects 93-99% of the targets, and gives 2-4 false detections a scan. Ours looks
# down from the air, with even clutter and no terrain to hide a vehicle.
/**:
  ros__parameters:
    policy: fused
    link_rate: 2400
    link_loss: 0.1
    num_leaders: 3
    num_uavs: 12
    uav_altitude: 120.0
    uav_speed: 20.0
    area_width: 2000.0
    area_length: 3000.0
    step_period: 1.0
    labelled: false
    num_targets: 40
    target_speed: 10.0
    heading_persistence: 0.93
    still_fraction: 0.2
    stop_time: 30.0
    target_lifetime: 300.0
    process_noise: 50.0
    range_model: distance
    radar_range: 500.0
    range_std: 5.0
    bearing_std: 0.09
    miss_probability: 0.05
    clutter_rate: 3.0
    gospa_cutoff: 50.0
