// A 1.5 x 0.8 box whose floor has seven grooves, each 0.1 wide and deep, in triangles.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.5, 0.8};
For i In {0:6}
  Rectangle(2 + i) = {0.1 + 0.2 * i, -0.1, 0, 0.1, 0.1};
EndFor
BooleanUnion(20) = {Surface{1}; Delete;}{Surface{2:8}; Delete;};

Physical Surface("inside", 1) = {20};
Physical Curve("floor", 2) = Curve In BoundingBox{-1, -1, -1, 2, 0.01, 1};
Mesh.MeshSizeMax = 0.04;
