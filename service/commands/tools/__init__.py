"""What `gridjac state` and `gridjac design` read and draw."""
