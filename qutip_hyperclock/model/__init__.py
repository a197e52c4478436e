"""What is simulated: segments, protocols and conditions, validated on construction."""
