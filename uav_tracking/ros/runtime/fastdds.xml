<?xml version="1.0" encoding="UTF-8"?>
<!-- Used unless the user names another. By default Fast DDS makes up for a
     lost announcement or message after 3 s, which is 30 steps. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <!-- For the process of the UAVs. A step's scans can overflow the usual 512 kB, and are then lost. -->
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>roomy</transport_id>
      <type>SHM</type>
      <segment_size>8388608</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="uav_tracking_participant" is_default_profile="true">
    <rtps>
      <port><offsetd3>11</offsetd3></port>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
          <initialAnnouncements>
            <count>15</count>
            <period><sec>0</sec><nanosec>200000000</nanosec></period>
          </initialAnnouncements>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
  <!-- Queues grow as needed. By default each of hundreds of endpoints starts with room for 100. -->
  <data_reader profile_name="uav_tracking_reader" is_default_profile="true">
    <topic><resourceLimitsQos><allocated_samples>1</allocated_samples></resourceLimitsQos></topic>
  </data_reader>
  <data_writer profile_name="uav_tracking_writer" is_default_profile="true">
    <topic><resourceLimitsQos><allocated_samples>1</allocated_samples></resourceLimitsQos></topic>
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>400000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
