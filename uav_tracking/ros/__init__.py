"""The live graph. The only package that imports rclpy or message types."""
