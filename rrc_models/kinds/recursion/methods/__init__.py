"""The methods that find point estimates, a file each."""
