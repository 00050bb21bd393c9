rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  duration:
    nanoseconds: 2799393208
  starting_time:
    nanoseconds_since_epoch: 1798147579555845718
  message_count: 166
  topics_with_message_count:
  - topic_metadata:
      name: /world/config
      type: std_msgs/msg/String
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability: 1\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
    message_count: 1
  - topic_metadata:
      name: /world/targets
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  - topic_metadata:
      name: /uav_1/radar
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  - topic_metadata:
      name: /uav_1/pose
      type: geometry_msgs/msg/PoseStamped
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8
    message_count: 12
  - topic_metadata:
      name: /uav_0/radar
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  - topic_metadata:
      name: /uav_0/pose
      type: geometry_msgs/msg/PoseStamped
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8
    message_count: 12
  - topic_metadata:
      name: /diagnostics
      type: diagnostic_msgs/msg/DiagnosticArray
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e
    message_count: 17
  - topic_metadata:
      name: /leader_0/searched
      type: nav_msgs/msg/OccupancyGrid
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_8d348150c12913a31ee0ec170fbf25089e4745d17035792a1ba94d6f0bc0cfc7
    message_count: 4
  - topic_metadata:
      name: /leader_0/uplink
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  - topic_metadata:
      name: /control_unit/mse
      type: std_msgs/msg/Float64
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
    message_count: 12
  - topic_metadata:
      name: /control_unit/nees
      type: std_msgs/msg/Float64
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
    message_count: 12
  - topic_metadata:
      name: /control_unit/covariance_trace
      type: std_msgs/msg/Float64
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
    message_count: 12
  - topic_metadata:
      name: /control_unit/objects
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  - topic_metadata:
      name: /control_unit/last_seen
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  - topic_metadata:
      name: /control_unit/tracks
      type: sensor_msgs/msg/PointCloud2
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 50\n  reliability: 1\n  durability: 2\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n"
      type_description_hash: RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
    message_count: 12
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag_0.mcap
  files:
  - path: bag_0.mcap
    duration:
      nanoseconds: 2799393208
    starting_time:
      nanoseconds_since_epoch: 1798147579555845718
    message_count: 166
  custom_data: {}
  ros_distro: jazzy
