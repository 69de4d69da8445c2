"""What has been learned, in the forms that users ask for."""
