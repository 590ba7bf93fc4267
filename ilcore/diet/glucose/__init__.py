"""What a volunteer records during a study."""
