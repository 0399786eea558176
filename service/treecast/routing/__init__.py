"""The compiled heap and shortest-path search. It is central work, and none of it protocol."""
